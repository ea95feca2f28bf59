//! Reads a device's connectors and planes.

use std::io;

use drm::control::{Device as _, ModeTypeFlags, PlaneType, ResourceHandles, connector, plane};
use imagepipe_protocol::{ColorSpace, Modifier, PixelFormat, Rotation};

use super::mode::display_mode;
use super::properties::{Objects, Properties, color_choices};
use crate::card::{Connector, ConnectorId, CrtcId, Plane, PlaneId, PlaneKind, Topology};
use crate::node::Node;

const WITH_EDID: [connector::Interface; 7] = {
    use connector::Interface::*;
    [VGA, DVII, DVID, DVIA, DisplayPort, HDMIA, HDMIB]
};

pub fn probe(node: &Node, has_atomic: bool, has_modifiers: bool) -> io::Result<(Topology, Objects)> {
    let resources = node.resource_handles()?;
    let mut known = Objects::new();
    for &crtc in resources.crtcs() {
        known.insert(crtc.into(), Properties::read(node, crtc)?);
    }
    let mut topology = Topology::default();
    for &handle in resources.connectors() {
        // A DisplayPort hub's connectors can vanish between being listed and being read.
        if let Ok((connector, properties)) = read_connector(node, handle, &resources) {
            known.insert(handle.into(), properties);
            topology.connectors.push(connector);
        }
    }
    // Without atomic modesetting only overlays are listed, if anything is.
    for handle in node.plane_handles().or_else(|error| if has_atomic { Err(error) } else { Ok(Vec::new()) })? {
        let properties = Properties::read(node, handle)?;
        topology.planes.push(read_plane(node, handle, &properties, &resources, has_modifiers)?);
        known.insert(handle.into(), properties);
    }
    if !has_atomic {
        topology.planes.extend(resources.crtcs().iter().map(|&crtc| implied_primary(CrtcId(crtc.into()))));
    }
    Ok((topology, known))
}

fn read_connector(
    node: &Node,
    handle: connector::Handle,
    resources: &ResourceHandles,
) -> io::Result<(Connector, Properties)> {
    let info = node.get_connector(handle, true)?;
    let properties = Properties::read(node, handle)?;
    let mut modes = if info.state() == connector::State::Disconnected { Vec::new() } else { info.modes().to_vec() };
    modes.sort_by_key(|mode| !mode.mode_type().contains(ModeTypeFlags::PREFERRED));
    let through_encoder = || Some(u32::from(node.get_encoder(info.current_encoder()?).ok()?.crtc()?).into());
    let encoders = info.encoders().iter().filter_map(|&encoder| node.get_encoder(encoder).ok());
    let crtcs = encoders.flat_map(|encoder| resources.filter_crtcs(encoder.possible_crtcs()));
    let connector = Connector {
        id: ConnectorId(handle.into()),
        name: format!("{}-{}", info.interface().as_str(), info.interface_id()),
        is_display: info.interface() != connector::Interface::Writeback && properties.value("non-desktop") != Some(1),
        modes: modes.into_iter().map(display_mode).collect(),
        is_doubtful: info.state() == connector::State::Unknown,
        lacks_edid: WITH_EDID.contains(&info.interface()) && properties.value("EDID") == Some(0),
        rotation: panel_rotation(&properties),
        possible_crtcs: crtcs.map(|crtc| CrtcId(crtc.into())).collect(),
        crtc: properties.value("CRTC_ID").or_else(through_encoder).filter(|&id| id != 0).map(|id| CrtcId(id as u32)),
        adaptive_sync: properties.value("vrr_capable") == Some(1),
        link_failed: properties.value("link-status").is_some_and(|status| status != 0),
    };
    Ok((connector, properties))
}

fn panel_rotation(properties: &Properties) -> Rotation {
    const NAME: &str = "panel orientation";
    let is = |choice| properties.choice(NAME, choice).is_some_and(|number| properties.value(NAME) == Some(number));
    let turns = [
        ("Right Side Up", Rotation::Clockwise90),
        ("Upside Down", Rotation::Clockwise180),
        ("Left Side Up", Rotation::Clockwise270),
    ];
    turns.into_iter().find(|(choice, _)| is(choice)).map_or(Rotation::None, |(_, rotation)| rotation)
}

/// The plane that a CRTC's own framebuffer stands for in the legacy calls.
fn implied_primary(crtc: CrtcId) -> Plane {
    Plane {
        id: PlaneId(crtc.0),
        kind: PlaneKind::Primary,
        possible_crtcs: vec![crtc],
        crtc: None,
        formats: Vec::new(),
        has_opacity: false,
        blends_non_premultiplied: false,
        color_spaces: Vec::new(),
        zpos: 0..=0,
        fixed_layout: None,
    }
}

fn read_plane(
    node: &Node,
    handle: plane::Handle,
    properties: &Properties,
    resources: &ResourceHandles,
    has_modifiers: bool,
) -> io::Result<Plane> {
    let info = node.get_plane(handle)?;
    let listed = properties.value("IN_FORMATS").filter(|_| has_modifiers);
    let mut formats = listed
        .and_then(|blob| parse_formats(&node.get_property_blob(blob).ok()?))
        .unwrap_or_else(|| info.formats().iter().map(|&format| (PixelFormat(format), Modifier::LINEAR)).collect());
    formats.retain(|(format, _)| PixelFormat::ALL.contains(format));
    let decodes = |space: &ColorSpace| {
        color_choices(*space)
            .is_some_and(|choices| choices.iter().all(|(name, choice)| properties.choice(name, choice).is_some()))
    };
    let kind = match properties.value("type") {
        Some(kind) if kind == PlaneType::Primary as u64 => PlaneKind::Primary,
        Some(kind) if kind == PlaneType::Overlay as u64 => PlaneKind::Overlay,
        _ => PlaneKind::Cursor,
    };
    let crtcs = resources.filter_crtcs(info.possible_crtcs());
    Ok(Plane {
        id: PlaneId(handle.into()),
        kind,
        possible_crtcs: crtcs.into_iter().map(|crtc| CrtcId(crtc.into())).collect(),
        crtc: info.crtc().map(|crtc| CrtcId(crtc.into())),
        formats,
        has_opacity: properties.settable("alpha").is_some(),
        blends_non_premultiplied: properties.choice("pixel blend mode", "Coverage").is_some(),
        color_spaces: ColorSpace::ALL.iter().copied().filter(decodes).collect(),
        // Without the property, all that the kernel promises is that the primary plane is lowest.
        zpos: properties.range("zpos").unwrap_or(if kind == PlaneKind::Primary { 0..=0 } else { 1..=1 }),
        fixed_layout: None,
    })
}

/// Reads a `drm_format_modifier_blob`: a list of formats, and for each modifier a mask over 64 of them.
fn parse_formats(blob: &[u8]) -> Option<Vec<(PixelFormat, Modifier)>> {
    let word = |at: usize| Some(u32::from_ne_bytes(*blob.get(at..)?.first_chunk()?) as usize);
    let long = |at: usize| Some(u64::from_ne_bytes(*blob.get(at..)?.first_chunk()?));
    let (formats_at, modifier_count, modifiers_at) = (word(12)?, word(16)?, word(20)?);
    let mut formats = Vec::new();
    for at in (0..modifier_count).map(|index| modifiers_at + 24 * index) {
        let (mask, first, modifier) = (long(at)?, word(at + 8)?, Modifier(long(at + 16)?));
        for bit in (0..64).filter(|bit| mask >> bit & 1 == 1) {
            formats.push((PixelFormat(word(formats_at + 4 * (first + bit))? as u32), modifier));
        }
    }
    Some(formats).filter(|formats| !formats.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::properties::Property;

    #[test]
    fn a_panel_is_turned_so_that_the_picture_starts_at_the_side_that_is_up() {
        let names = ["Normal", "Upside Down", "Left Side Up", "Right Side Up"];
        let degrees = [0, 1, 2, 3, u64::MAX].map(|value| {
            let choices = names.iter().map(ToString::to_string).zip(0..).collect();
            let property = Property { value, choices, ..Property::default() };
            panel_rotation(&Properties([("panel orientation".into(), property)].into())).code()
        });
        assert_eq!(degrees, [0, 180, 270, 90, 0]);
        assert_eq!(panel_rotation(&Properties::default()), Rotation::None);
    }

    #[test]
    fn in_formats_pairs_each_modifier_with_the_formats_in_its_mask() {
        let (rgb, nv12, tiled) = (PixelFormat::XRGB8888, PixelFormat::NV12, Modifier(0x0100_0000_0000_0002));
        let mut blob: Vec<u8> = [1, 0, 2, 24, 2, 32, rgb.0, nv12.0].into_iter().flat_map(u32::to_ne_bytes).collect();
        for (mask, first, modifier) in [(0b11u64, 0u32, Modifier::LINEAR), (0b1, 1, tiled)] {
            blob.extend([&mask.to_ne_bytes()[..], &first.to_ne_bytes(), &[0; 4], &modifier.0.to_ne_bytes()].concat());
        }
        assert_eq!(parse_formats(&blob).unwrap(), [(rgb, Modifier::LINEAR), (nv12, Modifier::LINEAR), (nv12, tiled)]);
        assert_eq!(parse_formats(&blob[..blob.len() - 1]), None);
    }
}
