//! From the colours that a file says it has, to sRGB.

use std::sync::Arc;

use image::{DynamicImage, ImageBuffer, RgbaImage};
use moxcms::{
    CicpColorPrimaries, CicpProfile, CmsError, ColorProfile, DataColorSpace, Layout, MatrixCoefficients,
    TransferCharacteristics, Transform8BitExecutor, TransformExecutor, TransformOptions, curve_from_gamma,
};

use crate::bitmap::{Gamut, Hdr};

/// How far from sRGB the many profiles that call themselves so are, in levels.
const NEARLY: u8 = 2;

/// What is to be done with a picture's values. Whatever cannot be understood leaves them as they are.
#[derive(Default)]
pub struct Colors {
    /// `None` if nothing is to be converted.
    profile: Option<ColorProfile>,
    is_narrow_range: bool,
    pub hdr: Option<Hdr>,
}

impl Colors {
    pub fn of_icc(bytes: Option<&[u8]>) -> Self {
        Self::of_profile(bytes.and_then(|bytes| ColorProfile::new_from_slice(bytes).ok()))
    }

    /// The chunks count in the order that the PNG specification gives.
    pub fn of_png(info: &png::Info<'_>) -> Self {
        let by_gamma = || {
            let gamma = info.gama_chunk.filter(|_| info.srgb.is_none())?.into_value();
            (gamma > 0.0).then(|| with_gamma(1.0 / gamma))
        };
        info.coding_independent_code_points.and_then(Self::of_cicp).unwrap_or_else(|| match &info.icc_profile {
            Some(bytes) => Self::of_icc(Some(bytes)),
            None => Self::of_profile(by_gamma()),
        })
    }

    /// The numbers are those of ITU-T H.273.
    fn of_cicp(points: png::CodingIndependentCodePoints) -> Option<Self> {
        let (primaries, transfer) = (points.color_primaries, points.transfer_function);
        let colors = match transfer {
            16 | 18 => {
                let gamut = match primaries {
                    9 => Gamut::Bt2020,
                    12 => Gamut::DisplayP3,
                    _ => Gamut::Bt709,
                };
                Self { hdr: Some(Hdr { gamut, is_hlg: transfer == 18 }), ..Self::default() }
            }
            _ => {
                // The curves of video describe a camera. What it films is meant for a display like sRGB's.
                let transfer = if matches!(transfer, 1 | 6 | 14 | 15) { 13 } else { transfer };
                let profile = ColorProfile::new_from_cicp(CicpProfile {
                    color_primaries: CicpColorPrimaries::try_from(primaries).ok()?,
                    transfer_characteristics: TransferCharacteristics::try_from(transfer).ok()?,
                    matrix_coefficients: MatrixCoefficients::Identity,
                    full_range: true,
                });
                profile.red_trc.is_some().then(|| Self::of_profile(Some(profile)))?
            }
        };
        Some(Self { is_narrow_range: !points.is_video_full_range_image, ..colors })
    }

    /// Pictures with a plain gamma of 2.2 were made for the same displays as sRGB ones.
    fn of_profile(profile: Option<ColorProfile>) -> Self {
        let is_srgb = |it: &_| [ColorProfile::new_srgb(), with_gamma(2.2)].iter().any(|usual| are_alike(it, usual));
        Self { profile: profile.filter(|profile| !is_srgb(profile)), ..Self::default() }
    }

    /// For a profile of printing inks, which only the decoder has the samples for.
    pub fn inks(&self) -> Option<Inks> {
        let profile = self.profile.as_ref().filter(|profile| profile.color_space == DataColorSpace::Cmyk)?;
        profile.create_transform_8bit(Layout::Rgba, &ColorProfile::new_srgb(), Layout::Rgb, options()).ok().map(Inks)
    }

    pub fn to_srgb(&self, picture: DynamicImage) -> anyhow::Result<RgbaImage> {
        let color = picture.color();
        let source = self.profile.as_ref().and_then(|profile| Some((profile, layout_for(profile)?)));
        let source = source.filter(|&(_, layout)| layout == Layout::Rgb || !color.has_color());
        let srgb = ColorProfile::new_srgb();
        // Dark shades would be lost if 16 bits were cut to 8 first.
        if color.bytes_per_pixel() > color.channel_count()
            && let Some((profile, layout)) = source
            && let Ok(transform) = profile.create_transform_16bit(layout, &srgb, Layout::Rgb, options())
        {
            let mut deep = picture.into_rgba16();
            self.widen_range(&mut deep, u16::MAX);
            apply(&*transform, layout, &mut deep)?;
            let shallow = deep.iter().map(|&value| ((u32::from(value) + 128) / 257) as u8).collect();
            return Ok(ImageBuffer::from_raw(deep.width(), deep.height(), shallow).expect("the size is the same"));
        }
        let mut picture = picture.into_rgba8();
        self.widen_range(&mut picture, u8::MAX);
        if let Some((profile, layout)) = source
            && let Ok(transform) = profile.create_transform_8bit(layout, &srgb, Layout::Rgb, options())
        {
            apply(&*transform, layout, &mut picture)?;
        }
        Ok(picture)
    }

    fn widen_range<T: Copy + Into<u32> + TryFrom<u32>>(&self, rgba: &mut [T], white: T) {
        if self.is_narrow_range {
            let level = (white.into() + 1) / 256;
            for value in rgba.as_chunks_mut::<4>().0.iter_mut().flat_map(|pixel| &mut pixel[..3]) {
                let above_black = (*value).into().saturating_sub(16 * level);
                *value = ((above_black * white.into() + 110 * level) / (219 * level)).try_into().unwrap_or(white);
            }
        }
    }
}

pub struct Inks(Arc<Transform8BitExecutor>);

impl Inks {
    pub fn to_srgb(&self, cmyk: &[u8]) -> Result<Vec<u8>, CmsError> {
        let mut rgb = vec![0; cmyk.len() / 4 * 3];
        cmyk.chunks(4 * BATCH).zip(rgb.chunks_mut(3 * BATCH)).try_for_each(|(from, to)| self.0.transform(from, to))?;
        Ok(rgb)
    }
}

/// How many pixels are converted at once.
const BATCH: usize = 4096;

/// A profile's own curves count, as with Little CMS.
fn options() -> TransformOptions {
    TransformOptions { allow_use_cicp_transfer: false, ..TransformOptions::default() }
}

fn layout_for(profile: &ColorProfile) -> Option<Layout> {
    match profile.color_space {
        DataColorSpace::Rgb => Some(Layout::Rgb),
        DataColorSpace::Gray => Some(Layout::Gray),
        _ => None,
    }
}

/// sRGB's primaries, with this exponent from values to light.
fn with_gamma(exponent: f32) -> ColorProfile {
    let (mut profile, curve) = (ColorProfile::new_srgb(), Some(curve_from_gamma(exponent)));
    (profile.red_trc, profile.green_trc, profile.blue_trc, profile.cicp) = (curve.clone(), curve.clone(), curve, None);
    profile
}

/// Whether converting from one to the other changes next to nothing. Near black, rounding would hide the answer.
fn are_alike(profile: &ColorProfile, usual: &ColorProfile) -> bool {
    const LEVELS: [u8; 4] = [40, 100, 180, 255];
    let Some(layout) = layout_for(profile) else { return false };
    let mix = |n: usize| [LEVELS[n % 4], LEVELS[n / 4 % 4], LEVELS[n / 16], 255];
    let before: Vec<u8> = (0..64).flat_map(|n| mix(if layout == Layout::Gray { n % 4 * 21 } else { n })).collect();
    let mut after = before.clone();
    let transform = profile.create_transform_8bit(layout, usual, Layout::Rgb, options());
    transform.and_then(|transform| apply(&*transform, layout, &mut after)).is_ok()
        && before.iter().zip(after).all(|(before, after)| before.abs_diff(after) <= NEARLY)
}

/// Converts in place, and leaves alpha alone.
fn apply<T: Copy + Default>(
    transform: &(impl TransformExecutor<T> + ?Sized),
    layout: Layout,
    rgba: &mut [T],
) -> Result<(), CmsError> {
    let (mut from, mut to) = (Vec::new(), Vec::new());
    for batch in rgba.as_chunks_mut::<4>().0.chunks_mut(BATCH) {
        from.clear();
        from.extend(batch.iter().flat_map(|pixel| &pixel[..layout.channels()]));
        to.resize(3 * batch.len(), T::default());
        transform.transform(&from, &mut to)?;
        batch.iter_mut().zip(to.as_chunks::<3>().0).for_each(|(pixel, color)| pixel[..3].copy_from_slice(color));
    }
    Ok(())
}
