// Every draw is one quad over the viewport, which is the layer's place, cut down by the scissor. All that is
// interpolated is a count of pixels, which is then rounded, so damage and rasterisers cannot change a colour.
//
// Only the vertex shader reads the constants: software drivers would load them again for every few fragments.

// `Constants` in placement.rs explains the fields.
struct Constants {
    corner: vec2<f32>,
    across: vec2<f32>,
    down: vec2<f32>,
    opacity: f32,
    reading: u32,
    start_and_slope: vec4<f32>,
    first_and_last: vec4<i32>,
    remainder_and_step: vec4<i32>,
    denominator_and_shifts: vec4<i32>,
    yuv_range: vec4<f32>,
    yuv_matrix: vec4<f32>,
}

// The bits of `reading`, as in reading.rs.
const STRAIGHT_ALPHA = 1u;
const THREE_TEXELS = 2u;
const BLUE_FIRST = 4u;
const TRANSFER_SHIFT = 4u;
const PRIMARIES_SHIFT = 6u;

var<immediate> constants: Constants;

@group(0) @binding(0) var bilinear: sampler;
// RGBA, or luma.
@group(0) @binding(1) var picture: texture_2d<f32>;
@group(0) @binding(2) var chroma_u: texture_2d<f32>;
@group(0) @binding(3) var chroma_v: texture_2d<f32>;

struct Layer {
    @builtin(position) position: vec4<f32>,
    @location(0) @interpolate(linear) count: vec2<f32>,
    @location(1) @interpolate(flat) opacity: f32,
    @location(2) @interpolate(flat) start_and_slope: vec4<f32>,
    @location(3) @interpolate(flat) first_and_last: vec4<i32>,
    @location(4) @interpolate(flat) remainder_and_step: vec4<i32>,
    @location(5) @interpolate(flat) denominator_and_shifts: vec4<i32>,
    @location(6) @interpolate(flat) yuv_range: vec4<f32>,
    @location(7) @interpolate(flat) yuv_matrix: vec4<f32>,
    @location(8) @interpolate(flat) reading: u32,
}

@vertex
fn quad(@builtin(vertex_index) index: u32) -> Layer {
    let at = vec2(f32(index & 1u), f32(index >> 1u));
    return Layer(
        vec4(at * 2.0 - 1.0, 0.0, 1.0),
        constants.corner + at.x * constants.across + at.y * constants.down,
        constants.opacity,
        constants.start_and_slope,
        constants.first_and_last,
        constants.remainder_and_step,
        constants.denominator_and_shifts,
        constants.yuv_range,
        constants.yuv_matrix,
        constants.reading,
    );
}

// Where the fragment's centre falls in the texture.
fn point(layer: Layer) -> vec2<f32> {
    return layer.start_and_slope.xy + floor(layer.count) * layer.start_and_slope.zw;
}

fn readable(layer: Layer, texel: vec2<i32>) -> vec2<i32> {
    return clamp(texel, layer.first_and_last.xy, layer.first_and_last.zw);
}

// The texel under the fragment's centre, exactly: a quotient estimated in floating point, then put right.
fn nearest_texel(layer: Layer) -> vec2<i32> {
    let numerator = layer.remainder_and_step.xy + vec2<i32>(layer.count) * layer.remainder_and_step.zw;
    let denominator = layer.denominator_and_shifts.xy;
    let estimate = vec2<i32>(vec2<f32>(numerator) / vec2<f32>(denominator));
    let rest = numerator - estimate * denominator;
    let quotient = estimate + vec2<i32>(rest >= denominator) - vec2<i32>(rest < vec2(0));
    return readable(layer, vec2<i32>(layer.start_and_slope.xy) + quotient);
}

// The four texels around the fragment's centre, and the weights of the high ones.
struct Square {
    low: vec2<i32>,
    high: vec2<i32>,
    weight: vec2<f32>,
}

fn surrounding_texels(layer: Layer) -> Square {
    let between = point(layer) - 0.5;
    let low = vec2<i32>(floor(between));
    return Square(readable(layer, low), readable(layer, low + 1), fract(between));
}

fn rgb(layer: Layer, texel: vec2<i32>) -> vec4<f32> {
    let stored = textureLoad(picture, texel, 0);
    return vec4(stored.rgb * select(1.0, stored.a, (layer.reading & STRAIGHT_ALPHA) != 0u), stored.a);
}

fn yuv(layer: Layer, texel: vec2<i32>) -> vec4<f32> {
    // Two columns may share their chroma, and two rows, and a texel may hold the luma of two columns.
    let shifts = vec2<u32>(layer.denominator_and_shifts.zw);
    let block = texel >> vec2(shifts.y & 1u, shifts.y >> 1u);
    let lumas = textureLoad(picture, texel >> vec2(shifts.x, 0u), 0);
    let luma = select(lumas.r, lumas.g, (texel.x & layer.denominator_and_shifts.z) != 0);
    let stored = vec3(luma, textureLoad(chroma_u, block, 0).r, textureLoad(chroma_v, block, 0).r);
    // Drops the low six bits of 10-bit samples. What is added is half of the lowest of them.
    let codes = floor(stored * layer.yuv_range.x + 1.0 / 128.0) - layer.yuv_range.yzz;
    let chroma = codes.zyzy * layer.yuv_matrix;
    return vec4(saturate(vec3(chroma.x, chroma.y + chroma.z, chroma.w) + codes.x * layer.yuv_range.w), 1.0);
}

@fragment
fn black() -> @location(0) vec4<f32> {
    return vec4(0.0, 0.0, 0.0, 1.0);
}

@fragment
fn rgb_plain(layer: Layer) -> @location(0) vec4<f32> {
    return textureLoad(picture, vec2<i32>(layer.count), 0);
}

@fragment
fn rgb_unscaled(layer: Layer) -> @location(0) vec4<f32> {
    return textureLoad(picture, vec2<i32>(layer.count), 0) * layer.opacity;
}

@fragment
fn rgb_sampled(layer: Layer) -> @location(0) vec4<f32> {
    return textureSampleLevel(picture, bilinear, point(layer), 0.0) * layer.opacity;
}

@fragment
fn rgb_nearest(layer: Layer) -> @location(0) vec4<f32> {
    return rgb(layer, nearest_texel(layer)) * layer.opacity;
}

@fragment
fn rgb_linear(layer: Layer) -> @location(0) vec4<f32> {
    let at = surrounding_texels(layer);
    let top = mix(rgb(layer, at.low), rgb(layer, vec2(at.high.x, at.low.y)), at.weight.x);
    let bottom = mix(rgb(layer, vec2(at.low.x, at.high.y)), rgb(layer, at.high), at.weight.x);
    return mix(top, bottom, at.weight.y) * layer.opacity;
}

@fragment
fn yuv_nearest(layer: Layer) -> @location(0) vec4<f32> {
    return yuv(layer, nearest_texel(layer)) * layer.opacity;
}

@fragment
fn yuv_linear(layer: Layer) -> @location(0) vec4<f32> {
    let at = surrounding_texels(layer);
    let top = mix(yuv(layer, at.low), yuv(layer, vec2(at.high.x, at.low.y)), at.weight.x);
    let bottom = mix(yuv(layer, vec2(at.low.x, at.high.y)), yuv(layer, at.high), at.weight.x);
    return mix(top, bottom, at.weight.y) * layer.opacity;
}
