//! What a mode's timings say of its refreshes.

use std::ops::RangeInclusive;
use std::time::Duration;

use drm::control::{Mode, ModeFlags};
use imagepipe_graphics::Size;

use crate::card::DisplayMode;

/// From 1000 Hz to 5. Panels with no refresh of their own have a clock of 1 kHz, only so that their mode is valid.
const BELIEVABLE: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_millis(200);
const ASSUMED: Duration = Duration::from_nanos(16_666_667);

/// The mode's own `vrefresh` is rounded to whole hertz, so the interval comes from its timings.
pub fn display_mode(mode: Mode) -> DisplayMode {
    let (size, rows) = (Size::new(mode.size().0.into(), mode.size().1.into()), u32::from(mode.vsync().2));
    let interlaced = mode.flags().contains(ModeFlags::INTERLACE);
    let scans = u64::from(mode.vscan().max(1)) << u32::from(mode.flags().contains(ModeFlags::DBLSCAN));
    let pixels = u64::from(mode.hsync().2) * u64::from(rows) * scans;
    let kilohertz = u64::from(mode.clock()) << u32::from(interlaced);
    let interval = pixels.saturating_mul(1_000_000).checked_div(kilohertz).map(Duration::from_nanos);
    let interval = interval.filter(|interval| BELIEVABLE.contains(interval));
    DisplayMode {
        size,
        interval: interval.unwrap_or(ASSUMED),
        rate_is_assumed: interval.is_none(),
        blanking: interval.map_or(Duration::ZERO, |interval| interval * rows.saturating_sub(size.height) / rows),
        interlaced,
        timings: Some(mode),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timings(clock: u32, (hdisplay, htotal): (u16, u16), (vdisplay, vtotal): (u16, u16), flags: ModeFlags) -> Mode {
        let flags = flags.bits();
        drm_ffi::drm_mode_modeinfo { clock, hdisplay, htotal, vdisplay, vtotal, flags, ..Default::default() }.into()
    }

    #[test]
    fn a_televisions_rate_and_blanking_come_from_its_timings() {
        for (clock, flags) in [(148_500, ModeFlags::empty()), (74_250, ModeFlags::INTERLACE)] {
            let mode = display_mode(timings(clock, (1920, 2200), (1080, 1125), flags));
            assert_eq!((mode.interval.as_micros(), mode.blanking.as_micros()), (16_666, 666));
            assert_eq!((mode.rate_is_assumed, mode.interlaced), (false, !flags.is_empty()));
        }
    }

    #[test]
    fn a_clock_that_cannot_be_real_gives_60_hz_and_the_timings_are_kept() {
        for (clock, total) in [(1, (240, 320)), (0, (240, 320)), (u32::MAX, (240, 320)), (6000, (0, 0))] {
            let timings = timings(clock, (240, total.0), (320, total.1), ModeFlags::empty());
            let mode = display_mode(timings);
            assert_eq!((mode.to_string().as_str(), mode.rate_is_assumed), ("240x320@60.00", true));
            assert_eq!((mode.blanking, mode.timings), (Duration::ZERO, Some(timings)));
        }
    }
}
