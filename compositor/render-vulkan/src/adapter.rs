//! A physical device: what it can do, and which one to take.

use std::ffi::CStr;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use ash::{ext, khr, vk};
use imagepipe_graphics::Quirks;

use crate::instance::Instance;

/// With these a linear DMA-BUF can be a buffer.
const DMA_BUF_EXTENSIONS: &[&CStr] =
    &[khr::external_memory_fd::NAME, ext::external_memory_dma_buf::NAME, ext::queue_family_foreign::NAME];
/// With these too, it can be an image.
const MODIFIER_EXTENSIONS: &[&CStr] = &[ext::image_drm_format_modifier::NAME, khr::image_format_list::NAME];

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Prefer the device behind this DRM node, primary or render.
    pub drm_node: Option<PathBuf>,
    /// Take only a GPU, and fail without paying to load a software driver.
    pub hardware_only: bool,
    /// What the configuration sets in place of the table's.
    pub quirks: Quirks,
}

pub struct Adapter {
    pub raw: vk::PhysicalDevice,
    /// The device and its driver.
    pub name: String,
    /// A family that can draw; `None` if the device is of no use.
    pub queue_family: Option<u32>,
    kind: vk::PhysicalDeviceType,
    /// The device numbers of its primary and render nodes.
    drm_nodes: Vec<u64>,
    extensions: Vec<vk::ExtensionProperties>,
}

impl Adapter {
    pub fn all(instance: &Instance) -> Result<Vec<Self>, String> {
        // SAFETY: a query of a live instance.
        let devices = unsafe { instance.raw.enumerate_physical_devices() };
        let devices = devices.map_err(|error| format!("no Vulkan device was found: {error}"))?;
        Ok(devices.into_iter().map(|device| Self::new(&instance.raw, device)).collect())
    }

    pub fn choose(instance: &Instance, options: &Options) -> Result<Self, String> {
        let node = options.drm_node.as_ref().map(|path| match std::fs::metadata(path) {
            Ok(node) => Ok(node.rdev()),
            Err(error) => Err(format!("cannot find the render device {}: {error}", path.display())),
        });
        best(Self::all(instance)?, node.transpose()?, options.hardware_only).ok_or_else(|| {
            format!("no {} can draw with Vulkan 1.1", if options.hardware_only { "GPU" } else { "device" })
        })
    }

    fn new(instance: &ash::Instance, raw: vk::PhysicalDevice) -> Self {
        // SAFETY: queries of one of the instance's devices.
        let (properties, families, extensions) = unsafe {
            (
                instance.get_physical_device_properties(raw),
                instance.get_physical_device_queue_family_properties(raw),
                instance.enumerate_device_extension_properties(raw).unwrap_or_default(),
            )
        };
        let mut adapter = Self {
            raw,
            name: properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into_owned(),
            queue_family: None,
            kind: properties.device_type,
            drm_nodes: Vec::new(),
            extensions,
        };
        if properties.api_version >= vk::API_VERSION_1_1 {
            let drawing = families.iter().position(|family| family.queue_flags.contains(vk::QueueFlags::GRAPHICS));
            adapter.queue_family = drawing.map(|index| index as u32);
            adapter.query_extensions(instance);
        }
        adapter
    }

    fn query_extensions(&mut self, instance: &ash::Instance) {
        let mut drm = vk::PhysicalDeviceDrmPropertiesEXT::default();
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        let mut all = vk::PhysicalDeviceProperties2::default();
        if self.has(ext::physical_device_drm::NAME) {
            all = all.push_next(&mut drm);
        }
        if self.has(khr::driver_properties::NAME) {
            all = all.push_next(&mut driver);
        }
        // SAFETY: it is in Vulkan 1.1, and only structures of extensions that the device has are chained.
        unsafe { instance.get_physical_device_properties2(self.raw, &mut all) };

        let nodes = [
            (drm.has_primary, drm.primary_major, drm.primary_minor),
            (drm.has_render, drm.render_major, drm.render_minor),
        ];
        let nodes = nodes.into_iter().filter(|&(has, ..)| has == vk::TRUE);
        self.drm_nodes = nodes.map(|(_, major, minor)| rustix::fs::makedev(major as u32, minor as u32)).collect();
        if let Some(version) = driver.driver_info_as_c_str().ok().filter(|version| !version.is_empty()) {
            self.name = format!("{}, {}", self.name, version.to_string_lossy());
        }
    }

    fn has(&self, extension: &CStr) -> bool {
        self.extensions.iter().any(|offered| offered.extension_name_as_c_str() == Ok(extension))
    }

    fn is_hardware(&self) -> bool {
        self.kind != vk::PhysicalDeviceType::CPU
    }

    pub fn extensions_to_enable(&self) -> Vec<&'static CStr> {
        let has_all = |names: &&[&CStr]| names.iter().all(|name| self.has(name));
        let dma_bufs = [DMA_BUF_EXTENSIONS, MODIFIER_EXTENSIONS].into_iter().take_while(has_all).flatten().copied();
        let others = [khr::external_semaphore_fd::NAME, ext::external_memory_host::NAME];
        // That one alone is enough for opaque images.
        let opaque = (!has_all(&DMA_BUF_EXTENSIONS)).then_some(khr::external_memory_fd::NAME);
        dma_bufs.chain(others.into_iter().chain(opaque).filter(|name| self.has(name))).collect()
    }

    pub fn describe(&self) -> Vec<String> {
        let kind = match (self.queue_family, self.is_hardware()) {
            (None, _) => "unusable: it cannot draw with Vulkan 1.1",
            (_, true) => "GPU",
            (_, false) => "software",
        };
        let others = [
            (khr::external_semaphore_fd::NAME, "the renderer waits for each frame"),
            (ext::external_memory_host::NAME, "memfds are copied"),
            (ext::physical_device_drm::NAME, "it cannot be matched to a DRM node"),
        ];
        let optional = DMA_BUF_EXTENSIONS
            .iter()
            .chain(MODIFIER_EXTENSIONS)
            .map(|&name| (name, "linear DMA-BUFs are copied and others refused"));
        let lines = optional.chain(others).map(|(name, without)| match self.has(name) {
            true => format!("  {}: yes", name.to_string_lossy()),
            false => format!("  {}: no, so {without}", name.to_string_lossy()),
        });
        [format!("{} ({kind})", self.name)].into_iter().chain(lines).collect()
    }
}

/// The one behind `node`, else the first GPU. The system lists the one that it prefers first.
fn best(adapters: Vec<Adapter>, node: Option<u64>, hardware_only: bool) -> Option<Adapter> {
    let usable = |adapter: &Adapter| adapter.queue_family.is_some() && (adapter.is_hardware() || !hardware_only);
    let is_behind_node = |adapter: &Adapter| node.is_some_and(|node| adapter.drm_nodes.contains(&node));
    adapters.into_iter().filter(usable).min_by_key(|adapter| (!is_behind_node(adapter), !adapter.is_hardware()))
}

#[cfg(test)]
mod tests {
    use vk::PhysicalDeviceType as Kind;

    use super::*;

    fn chosen(devices: &[(Kind, &[u64])], node: Option<u64>, hardware_only: bool) -> Option<Kind> {
        let adapters = devices.iter().map(|&(kind, nodes)| Adapter {
            raw: vk::PhysicalDevice::null(),
            name: String::new(),
            queue_family: Some(0),
            kind,
            drm_nodes: nodes.to_vec(),
            extensions: Vec::new(),
        });
        best(adapters.collect(), node, hardware_only).map(|adapter| adapter.kind)
    }

    #[test]
    fn the_node_decides_and_software_comes_last() {
        let all: [(Kind, &[u64]); 3] =
            [(Kind::CPU, &[]), (Kind::INTEGRATED_GPU, &[1, 2]), (Kind::DISCRETE_GPU, &[3, 4])];
        assert_eq!(chosen(&all, None, false), Some(Kind::INTEGRATED_GPU));
        assert_eq!(chosen(&all, Some(4), false), Some(Kind::DISCRETE_GPU));
        assert_eq!(chosen(&all, Some(9), true), Some(Kind::INTEGRATED_GPU));
        assert_eq!(chosen(&all[..1], Some(9), false), Some(Kind::CPU));
        assert_eq!(chosen(&all[..1], None, true), None);
    }
}
