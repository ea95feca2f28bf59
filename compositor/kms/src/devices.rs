//! Finds DRM devices and keyboards without opening any, and chooses where to show and where to render.
//!
//! The two are chosen separately. On most ARM boards the display controller and the GPU are different devices.

#![forbid(unsafe_code)]

use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};

use crate::options::Options;

/// Drivers whose devices show or draw nothing that a person would see, and so are taken last or only by name.
const VIRTUAL_DISPLAY: &str = "vkms";
const VIRTUAL_GPU: &str = "vgem";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Device {
    /// The primary node, `/dev/dri/cardN`.
    pub node: PathBuf,
    pub render_node: Option<PathBuf>,
    pub driver: String,
    /// Each with whether something may be plugged into it.
    pub connectors: Vec<(String, bool)>,
    /// Whether the firmware showed its screen there.
    pub boot_display: bool,
}

impl Device {
    fn has_screen(&self) -> bool {
        self.connectors.iter().any(|(_, connected)| *connected)
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.node.display(), self.driver)
    }
}

#[derive(Debug)]
pub struct Choice {
    pub display: Device,
    pub render: Option<PathBuf>,
}

fn scan(subsystem: &str) -> Vec<udev::Device> {
    let scan = || {
        let mut enumerator = udev::Enumerator::new()?;
        enumerator.match_subsystem(subsystem)?;
        std::io::Result::Ok(enumerator.scan_devices()?.collect())
    };
    scan().unwrap_or_default()
}

fn is_on_our_seat(device: &udev::Device) -> bool {
    let ours = std::env::var_os("XDG_SEAT").unwrap_or("seat0".into());
    device.property_value("ID_SEAT").unwrap_or(OsStr::new("seat0")) == ours
}

fn is_named(device: &udev::Device, prefix: &str) -> bool {
    device.sysname().as_encoded_bytes().starts_with(prefix.as_bytes())
}

/// This seat's DRM devices, in the order of their nodes.
pub fn list() -> Vec<Device> {
    // A container can see the host's devices in /sys without having their nodes.
    let node = |device: &udev::Device| device.devnode().filter(|node| node.exists()).map(Path::to_path_buf);
    let all = scan("drm");
    let describe = |card: &udev::Device| {
        let (node_path, parent) = (node(card)?, card.parent()?);
        let children = all.iter().filter(|other| other.syspath().parent() == Some(card.syspath()));
        let connector = |child: &udev::Device| {
            let name = child.sysname().to_str()?.split_once('-')?.1.to_owned();
            Some((name, child.attribute_value("status")? != "disconnected"))
        };
        let mut siblings = all.iter().filter(|other| other.syspath().parent() == card.syspath().parent());
        Some(Device {
            node: node_path,
            render_node: siblings.find(|other| is_named(other, "renderD")).and_then(node),
            driver: parent.driver().unwrap_or(parent.sysname()).to_string_lossy().into_owned(),
            connectors: children.filter_map(connector).filter(|(name, _)| !name.starts_with("Writeback")).collect(),
            boot_display: parent.attribute_value("boot_vga").is_some_and(|value| value == "1"),
        })
    };
    let cards = all.iter().filter(|device| is_named(device, "card") && is_on_our_seat(device));
    let mut devices: Vec<_> = cards.filter_map(describe).collect();
    devices.sort_by(|a, b| a.node.cmp(&b.node));
    devices
}

/// This seat's keyboards' evdev nodes.
pub fn keyboards() -> Vec<PathBuf> {
    let is_keyboard = |device: &udev::Device| {
        is_named(device, "event") && is_on_our_seat(device) && device.property_value("ID_INPUT_KEYBOARD").is_some()
    };
    scan("input").into_iter().filter(is_keyboard).filter_map(|device| device.devnode().map(Path::to_owned)).collect()
}

pub fn first_render_node(devices: &[Device]) -> Option<PathBuf> {
    devices.iter().filter(|device| device.driver != VIRTUAL_GPU).find_map(|device| device.render_node.clone())
}

/// For when none is named or comes with the display. It is quick where there is none.
pub fn default_render_node() -> Option<PathBuf> {
    Path::new("/dev/dri").exists().then(|| first_render_node(&list()))?
}

pub fn choose(devices: &[Device], options: &Options) -> Result<Choice, String> {
    let displays: Vec<_> = devices.iter().filter(|device| !device.connectors.is_empty()).collect();
    let display = match &options.display_device {
        Some(path) => named(&displays, path, "display")?,
        None if displays.is_empty() => {
            return Err("there is no display device in /dev/dri: load the graphics driver, or pass the device into \
                        the container or virtual machine"
                .into());
        }
        None => {
            let with_screen = displays.iter().copied().filter(|device| device.has_screen());
            with_screen.min_by_key(|device| (device.driver == VIRTUAL_DISPLAY, !device.boot_display)).ok_or_else(|| {
                let nodes = names(&displays);
                format!("no display is plugged into {nodes}: plug one in, or name the device in the configuration to wait for one")
            })?
        }
    };
    let render = match &options.render_device {
        Some(path) => {
            let device = named(&devices.iter().collect::<Vec<_>>(), path, "render")?;
            Some(device.render_node.as_ref().unwrap_or(&device.node).clone())
        }
        None => display.render_node.clone().or_else(|| first_render_node(devices)),
    };
    Ok(Choice { display: display.clone(), render })
}

/// By either of its nodes, or a link to one.
fn named<'a>(devices: &[&'a Device], path: &Path, role: &str) -> Result<&'a Device, String> {
    let node = path.canonicalize().unwrap_or_else(|_| path.into());
    let found = devices.iter().find(|device| device.node == node || device.render_node.as_ref() == Some(&node));
    found.copied().ok_or_else(|| format!("{} is not a {role} device; this seat has {}", path.display(), names(devices)))
}

fn names(devices: &[&Device]) -> String {
    match devices {
        [] => "none".into(),
        _ => devices.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn device(number: u32, driver: &str, renders: bool, plugged: Option<bool>) -> Device {
        Device {
            node: format!("card{number}").into(),
            render_node: renders.then(|| format!("render{number}").into()),
            driver: driver.into(),
            connectors: plugged.map(|plugged| ("HDMI-A-1".into(), plugged)).into_iter().collect(),
            boot_display: false,
        }
    }

    fn chosen(devices: &[Device], display: Option<&str>, render: Option<&str>) -> Result<String, String> {
        let options = Options {
            display_device: display.map(Into::into),
            render_device: render.map(Into::into),
            ..<_>::default()
        };
        let choice = choose(devices, &options)?;
        Ok(format!("{} {}", choice.display.node.display(), choice.render.unwrap_or("-".into()).display()))
    }

    #[test]
    fn a_board_shows_on_its_controller_and_renders_on_its_gpu() {
        let board = [device(0, "vgem", true, None), device(1, "v3d", true, None), device(2, "vc4", false, Some(true))];
        assert_eq!(chosen(&board, None, None).unwrap(), "card2 render1");
        assert_eq!(chosen(&board[2..], None, None).unwrap(), "card2 -");
    }

    #[test]
    fn the_device_with_a_real_screen_wins_unless_another_is_named() {
        let devices = [
            device(0, "vkms", false, Some(true)),
            device(1, "amdgpu", true, Some(false)),
            device(2, "i915", true, Some(true)),
        ];
        assert_eq!(chosen(&devices, None, None).unwrap(), "card2 render2");
        assert_eq!(chosen(&devices, None, Some("card1")).unwrap(), "card2 render1");
        assert_eq!(chosen(&devices, Some("card1"), None).unwrap(), "card1 render1");
    }

    #[test]
    fn each_way_of_having_no_display_is_named() {
        let devices = [device(0, "v3d", true, None), device(1, "vc4", false, Some(false))];
        assert!(chosen(&devices[..1], None, None).unwrap_err().contains("no display device"));
        assert!(chosen(&devices, None, None).unwrap_err().contains("no display is plugged into card1 (vc4)"));
        let wrong = chosen(&devices, Some("card0"), None).unwrap_err();
        assert_eq!(wrong, "card0 is not a display device; this seat has card1 (vc4)");
    }
}
