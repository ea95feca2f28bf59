//! The dictionaries that carry syncobj points. The SDK's callers see only its `Fence`.

use std::os::fd::{AsFd, BorrowedFd};

use zbus::{Fd, Variant};

use crate::codec::{Dict, Reader, Value};
use crate::{Error, ErrorKind, LayerChanges, PresentOptions, VulkanState};

/// A point on a DRM syncobj timeline.
#[derive(Clone, Copy, Debug)]
pub struct SyncPoint<'fd> {
    /// The exported syncobj.
    pub timeline: BorrowedFd<'fd>,
    /// The point on it.
    pub point: u64,
}

/// The last argument of `Layer1.Present`.
#[derive(Debug, Default)]
pub struct PresentExtras<'fd> {
    pub options: PresentOptions,
    pub acquire_points: Vec<SyncPoint<'fd>>,
    pub release_points: Vec<SyncPoint<'fd>>,
}

impl<'fd> PresentExtras<'fd> {
    pub fn to_dict(&self) -> Dict<'fd> {
        let PresentOptions { layer, damage, feedback, group } = &self.options;
        let mut dict: Dict<'fd> = layer.to_dict();
        dict.extend(damage.as_ref().map(|damage| ("damage", damage.to_variant())));
        dict.extend(feedback.map(|id| ("feedback", id.to_variant())));
        dict.extend(group.as_ref().map(|group| ("group", group.to_variant())));
        write_points(&mut dict, "acquire_points", &self.acquire_points);
        write_points(&mut dict, "release_points", &self.release_points);
        dict
    }

    pub fn from_dict(dict: &'fd Dict<'_>) -> Result<Self, Error> {
        Reader::new(dict).read_all(|reader| {
            let options = PresentOptions {
                layer: LayerChanges::read(reader)?,
                damage: reader.optional("damage")?,
                feedback: reader.optional("feedback")?,
                group: reader.optional("group")?,
            };
            let acquire_points = read_points(reader, "acquire_points")?;
            Ok(Self { options, acquire_points, release_points: read_points(reader, "release_points")? })
        })
    }

    /// What must not be lost from a dictionary that is refused.
    pub fn release_points_only(dict: &'fd Dict<'_>) -> Self {
        let release_points = read_points(&mut Reader::new(dict), "release_points").unwrap_or_default();
        Self { release_points, ..Self::default() }
    }
}

/// The last argument of `EndAccess`.
#[derive(Debug)]
pub struct AccessEnd<'fd> {
    pub points: Vec<SyncPoint<'fd>>,
    /// For a writer: whether the image can be read afterwards.
    pub initialized: bool,
    /// For a writer.
    pub vulkan: Option<VulkanState>,
}

impl<'fd> AccessEnd<'fd> {
    pub fn to_dict(&self) -> Dict<'fd> {
        // The default is left out, since a variant is slow to encode and to decode.
        let mut dict = Dict::from_iter((!self.initialized).then(|| ("initialized", false.into())));
        write_points(&mut dict, "points", &self.points);
        self.vulkan.into_iter().for_each(|state| state.add_to(&mut dict));
        dict
    }

    pub fn from_dict(dict: &'fd Dict<'_>) -> Result<Self, Error> {
        Reader::new(dict).read_all(|reader| {
            let points = read_points(reader, "points")?;
            let initialized = reader.optional("initialized")?.unwrap_or(true);
            Ok(Self { points, initialized, vulkan: VulkanState::read(reader)? })
        })
    }
}

fn write_points<'fd>(dict: &mut Dict<'fd>, key: &'static str, points: &[SyncPoint<'fd>]) {
    if !points.is_empty() {
        let pairs: Vec<_> = points.iter().map(|point| (Fd::from(point.timeline), point.point)).collect();
        dict.insert(key, pairs.into());
    }
}

fn read_points<'fd>(reader: &mut Reader<'fd>, key: &'static str) -> Result<Vec<SyncPoint<'fd>>, Error> {
    let read_point = |item: &'fd Variant<'fd>| match item {
        Variant::Structure(pair) => match pair.fields() {
            [Variant::Fd(fd), point] => Some(SyncPoint { timeline: fd.as_fd(), point: u64::from_variant(point).ok()? }),
            _ => None,
        },
        _ => None,
    };
    let points = match reader.raw(key) {
        None => Some(Vec::new()),
        Some(Variant::Array(items)) => items.inner().iter().map(read_point).collect(),
        Some(_) => None,
    };
    points.ok_or_else(|| ErrorKind::InvalidArgument.because(format!("{key} must have the type a(ht)")))
}
