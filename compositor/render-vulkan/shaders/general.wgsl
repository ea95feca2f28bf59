// The shaders that read any image, and choose how as they run.

// NaN is 0, and infinity the largest half float. Comparing floats need not find either.
fn finite(values: vec4<f32>) -> vec4<f32> {
    let bits = bitcast<vec4<u32>>(values);
    let magnitude = bits & vec4(0x7fffffffu);
    let bounded = min(magnitude, vec4(0x477fe000u)) | (bits ^ magnitude);
    return bitcast<vec4<f32>>(select(bounded, vec4(0u), magnitude > vec4(0x7f800000u)));
}

fn stored_pixel(layer: Layer, texel: vec2<i32>) -> vec4<f32> {
    if layer.yuv_range.x != 0.0 {
        return yuv(layer, texel);
    }
    if (layer.reading & THREE_TEXELS) != 0u {
        let first = vec2(3 * texel.x, texel.y);
        let bytes = vec3(
            textureLoad(picture, first, 0).r,
            textureLoad(picture, first + vec2(1, 0), 0).r,
            textureLoad(picture, first + vec2(2, 0), 0).r,
        );
        return vec4(select(bytes, bytes.zyx, (layer.reading & BLUE_FIRST) != 0u), 1.0);
    }
    return finite(textureLoad(picture, texel, 0));
}

// Premultiplied sRGB.
fn pixel(layer: Layer, texel: vec2<i32>) -> vec4<f32> {
    let stored = stored_pixel(layer, texel);
    let alpha = saturate(stored.a);
    let is_straight = (layer.reading & STRAIGHT_ALPHA) != 0u;
    if layer.reading >> TRANSFER_SHIFT == 0u {
        return vec4(saturate(stored.rgb) * select(1.0, alpha, is_straight), alpha);
    }
    let colour = stored.rgb / select(max(alpha, 1e-8), 1.0, is_straight);
    return vec4(to_srgb(colour, (layer.reading >> TRANSFER_SHIFT) & 3u, layer.reading >> PRIMARIES_SHIFT) * alpha, alpha);
}

@fragment
fn general_nearest(layer: Layer) -> @location(0) vec4<f32> {
    return pixel(layer, nearest_texel(layer)) * layer.opacity;
}

// A loop, so that a driver compiles `pixel` once.
@fragment
fn general_linear(layer: Layer) -> @location(0) vec4<f32> {
    let at = surrounding_texels(layer);
    var sum = vec4(0.0);
    for (var corner = 0; corner < 4; corner++) {
        let is_high = vec2((corner & 1) != 0, corner >= 2);
        let weights = select(1.0 - at.weight, at.weight, is_high);
        sum += pixel(layer, select(at.low, at.high, is_high)) * (weights.x * weights.y);
    }
    return sum * layer.opacity;
}

// The area of the Hermite filter from its middle to `distance`.
fn filter_area(distance: f32) -> f32 {
    let t = clamp(distance, -1.0, 1.0);
    return t + t * t * t * (0.5 * abs(t) - 1.0);
}

// Weighs the texels along one axis.
@fragment
fn reduce(layer: Layer) -> @location(0) vec4<f32> {
    let along = layer.remainder_and_step.zw;
    let centre = dot(point(layer), vec2<f32>(along));
    let ratio = dot(layer.start_and_slope.zw, vec2<f32>(along));
    // An axis is reduced to less than half, or not at all.
    let reach = select(0.5, ratio, ratio > 1.5);
    let beside = vec2<i32>(point(layer)) * (1 - along);
    let first = max(i32(floor(centre - reach)), dot(layer.first_and_last.xy, along));
    let end = min(i32(ceil(centre + reach)), dot(layer.first_and_last.zw, along) + 1);
    let before = filter_area((f32(first) - centre) / reach);
    var area = before;
    var sum = vec4(0.0);
    for (var texel = first; texel < end; texel++) {
        let further = filter_area((f32(texel + 1) - centre) / reach);
        sum += pixel(layer, beside + along * texel) * (further - area);
        area = further;
    }
    return sum / (area - before);
}
