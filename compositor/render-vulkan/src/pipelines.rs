//! The render pass and every pipeline, all made at the start.

use std::ffi::CStr;
use std::io::Cursor;
use std::sync::Arc;

use ash::vk;
use imagepipe_vulkan::{Doing, Driver, Owned, Result};

use crate::formats::TARGET_FORMAT;
use crate::placement::{Constants, Shader};

/// An entry point's name and code.
pub type Code = (&'static CStr, &'static [u8]);

/// The [`Code`] that the build script made of an entry point.
macro_rules! code {
    ($entry:literal) => {{
        const NAME: &std::ffi::CStr = match std::ffi::CStr::from_bytes_with_nul(concat!($entry, "\0").as_bytes()) {
            Ok(name) => name,
            Err(_) => unreachable!(),
        };
        (NAME, include_bytes!(concat!(env!("OUT_DIR"), "/", $entry, ".spv")))
    }};
}

/// In the order of [`Shader`].
const FRAGMENT_CODE: [Code; 11] = [
    code!("black"),
    code!("rgb_plain"),
    code!("rgb_unscaled"),
    code!("rgb_sampled"),
    code!("rgb_nearest"),
    code!("rgb_linear"),
    code!("yuv_nearest"),
    code!("yuv_linear"),
    code!("general_nearest"),
    code!("general_linear"),
    code!("reduce"),
];

/// The textures that a shader may read, which follow the sampler at binding 0.
const TEXTURES: u32 = 3;

pub struct Pipelines {
    /// For each shader, without blending and with.
    pipelines: Vec<[Owned<vk::Pipeline>; 2]>,
    pub layout: Owned<vk::PipelineLayout>,
    pub render_pass: Owned<vk::RenderPass>,
    set_layout: Owned<vk::DescriptorSetLayout>,
    _sampler: Owned<vk::Sampler>,
}

/// Image views, ready to bind.
pub struct Bindings {
    pub set: vk::DescriptorSet,
    _pool: Owned<vk::DescriptorPool>,
    _views: Vec<Owned<vk::ImageView>>,
}

impl Pipelines {
    pub fn new(device: &Arc<Driver>) -> Result<Self> {
        let mut all = Self::empty(device, vk::Filter::LINEAR)?;
        for fragment in FRAGMENT_CODE {
            let pipeline = |blend| all.compile(code!("quad"), fragment, blend);
            let pair = [pipeline(false)?, pipeline(true)?];
            all.pipelines.push(pair);
        }
        Ok(all)
    }

    /// The layouts and the render pass, with no pipeline yet.
    pub fn empty(device: &Arc<Driver>, filter: vk::Filter) -> Result<Self> {
        let sampler_info = vk::SamplerCreateInfo::default()
            .mag_filter(filter)
            .min_filter(filter)
            .address_mode_u(vk::SamplerAddressMode::CLAMP_TO_EDGE)
            .address_mode_v(vk::SamplerAddressMode::CLAMP_TO_EDGE);
        // SAFETY: a plain sampler.
        let sampler = device.own(unsafe { device.raw.create_sampler(&sampler_info, None) }, "make a sampler")?;

        let (stage, samplers) = (vk::ShaderStageFlags::FRAGMENT, [*sampler]);
        let binding = |index, kind| {
            vk::DescriptorSetLayoutBinding::default().binding(index).descriptor_type(kind).stage_flags(stage)
        };
        let mut bindings = vec![binding(0, vk::DescriptorType::SAMPLER).immutable_samplers(&samplers)];
        bindings.extend((1..=TEXTURES).map(|at| binding(at, vk::DescriptorType::SAMPLED_IMAGE).descriptor_count(1)));
        let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        // SAFETY: the sampler lives as long as the layout.
        let set_layout = device.own(unsafe { device.raw.create_descriptor_set_layout(&info, None) }, "lay out sets")?;

        let constants = [vk::PushConstantRange::default()
            .stage_flags(vk::ShaderStageFlags::VERTEX)
            .size(size_of::<Constants>() as u32)];
        let sets = [*set_layout];
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets).push_constant_ranges(&constants);
        // SAFETY: the constants fit the 128 bytes that every device has.
        let layout = device.own(unsafe { device.raw.create_pipeline_layout(&info, None) }, "lay out pipelines")?;

        let render_pass = render_pass(device)?;
        Ok(Self { pipelines: Vec::new(), layout, render_pass, set_layout, _sampler: sampler })
    }

    pub fn get(&self, shader: Shader, blend: bool) -> vk::Pipeline {
        *self.pipelines[shader as usize][usize::from(blend)]
    }

    /// Binds views to the shaders' textures, in order.
    pub fn bind(&self, views: Vec<Owned<vk::ImageView>>) -> Result<Bindings> {
        let device = self.layout.driver();
        let sizes = [(vk::DescriptorType::SAMPLER, 1), (vk::DescriptorType::SAMPLED_IMAGE, TEXTURES)]
            .map(|(ty, descriptor_count)| vk::DescriptorPoolSize { ty, descriptor_count });
        let (pool_info, layouts) =
            (vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes), [*self.set_layout]);
        let described = |view: &Owned<vk::ImageView>| {
            vk::DescriptorImageInfo::default().image_view(**view).image_layout(vk::ImageLayout::GENERAL)
        };
        // The general shaders name every texture, so each needs a view.
        let images: Vec<_> = views.iter().cycle().take(TEXTURES as usize).map(described).collect();
        // SAFETY: the pool has room for one set of this layout, and the views are kept as long as the set.
        unsafe {
            let pool = device.own(device.raw.create_descriptor_pool(&pool_info, None), "make a descriptor pool")?;
            let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(*pool).set_layouts(&layouts);
            let set = device.raw.allocate_descriptor_sets(&info).doing("make a descriptor set")?[0];
            let write =
                vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(vk::DescriptorType::SAMPLED_IMAGE);
            let writes = images.chunks(1).zip(1..).map(|(image, binding)| write.dst_binding(binding).image_info(image));
            device.raw.update_descriptor_sets(&writes.collect::<Vec<_>>(), &[]);
            Ok(Bindings { set, _pool: pool, _views: views })
        }
    }

    /// A pipeline that draws triangle strips, with no vertex buffer, and with a dynamic viewport and scissor.
    pub fn compile(&self, vertex: Code, fragment: Code, blend: bool) -> Result<Owned<vk::Pipeline>> {
        let device = self.layout.driver();
        let modules = [module(device, vertex.1)?, module(device, fragment.1)?];
        let stage =
            |kind, module, name| vk::PipelineShaderStageCreateInfo::default().stage(kind).module(module).name(name);
        let stages = [
            stage(vk::ShaderStageFlags::VERTEX, *modules[0], vertex.0),
            stage(vk::ShaderStageFlags::FRAGMENT, *modules[1], fragment.0),
        ];
        let over = [vk::PipelineColorBlendAttachmentState::default()
            .blend_enable(blend)
            .src_color_blend_factor(vk::BlendFactor::ONE)
            .dst_color_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
            .src_alpha_blend_factor(vk::BlendFactor::ONE)
            .dst_alpha_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
            .color_write_mask(vk::ColorComponentFlags::RGBA)];
        let input = vk::PipelineVertexInputStateCreateInfo::default();
        let assembly =
            vk::PipelineInputAssemblyStateCreateInfo::default().topology(vk::PrimitiveTopology::TRIANGLE_STRIP);
        let viewport = vk::PipelineViewportStateCreateInfo::default().viewport_count(1).scissor_count(1);
        let raster = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let samples =
            vk::PipelineMultisampleStateCreateInfo::default().rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let blending = vk::PipelineColorBlendStateCreateInfo::default().attachments(&over);
        let dynamic = vk::PipelineDynamicStateCreateInfo::default()
            .dynamic_states(&[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR]);
        let info = vk::GraphicsPipelineCreateInfo::default()
            .stages(&stages)
            .vertex_input_state(&input)
            .input_assembly_state(&assembly)
            .viewport_state(&viewport)
            .rasterization_state(&raster)
            .multisample_state(&samples)
            .color_blend_state(&blending)
            .dynamic_state(&dynamic)
            .layout(*self.layout)
            .render_pass(*self.render_pass);
        // SAFETY: the shaders use only what the layout offers.
        let made = unsafe { device.raw.create_graphics_pipelines(vk::PipelineCache::null(), &[info], None) };
        device.own(made.map(|pipelines| pipelines[0]).map_err(|(_, error)| error), "compile a pipeline")
    }
}

fn module(device: &Arc<Driver>, code: &[u8]) -> Result<Owned<vk::ShaderModule>> {
    let words = ash::util::read_spv(&mut Cursor::new(code)).expect("the build script wrote SPIR-V");
    let info = vk::ShaderModuleCreateInfo::default().code(&words);
    // SAFETY: naga validated the code.
    device.own(unsafe { device.raw.create_shader_module(&info, None) }, "load a shader")
}

/// It keeps what is not drawn over. Barriers on either side of it do all the ordering.
fn render_pass(device: &Arc<Driver>) -> Result<Owned<vk::RenderPass>> {
    let attachments = [vk::AttachmentDescription::default()
        .format(TARGET_FORMAT)
        .samples(vk::SampleCountFlags::TYPE_1)
        .load_op(vk::AttachmentLoadOp::LOAD)
        .store_op(vk::AttachmentStoreOp::STORE)
        .initial_layout(vk::ImageLayout::GENERAL)
        .final_layout(vk::ImageLayout::GENERAL)];
    let colour = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::GENERAL }];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&colour)];
    let info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
    // SAFETY: every device can draw into this format.
    device.own(unsafe { device.raw.create_render_pass(&info, None) }, "make a render pass")
}
