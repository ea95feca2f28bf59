//! A translucent overlay: a card with a level meter. After the first frames it redraws only the meter, and tells the
//! compositor so, and it draws just before each latch so that the reading is fresh.

#![forbid(unsafe_code)]

use std::f32::consts::{PI, TAU};
use std::process::ExitCode;
use std::time::Duration;

use imagepipe_demos::{Colour, bgra, hold, mix, run};
use imagepipe_sdk::{AlphaFormat, LayerChanges, PixelFormat, PresentOptions, Region, Swapchain, SwapchainConfig, Time};

const CARD: Region = Region::new(0, 0, 860, 180);
const METER: Region = Region::new(490, 40, 336, 100);

fn main() -> ExitCode {
    run(|frames| {
        let config = SwapchainConfig::new(CARD.width, CARD.height)
            .pixel_format(PixelFormat::ARGB8888)
            .alpha_format(AlphaFormat::Premultiplied)
            .reconnect(Duration::from_secs(5));
        let mut swapchain = Swapchain::connect(config)?;
        swapchain.set_layer(&LayerChanges::default().name("overlay").position((70, 470)).z(2))?;
        for number in 0..frames {
            swapchain.wait_for_deadline(Duration::from_millis(5))?;
            let frame = swapchain.acquire()?;
            // An image that holds any earlier frame is right everywhere but in the meter.
            let stale = if frame.age().is_some() { METER } else { CARD };
            for (y, row) in (0..).zip(frame.rows(0)).skip(stale.y as usize).take(stale.height as usize) {
                let part = &row[stale.x as usize * 4..][..stale.width as usize * 4];
                part.fill_with(|x| pixel((stale.x + x as u32) as f32 + 0.5, y as f32 + 0.5, number as f32 / 60.0));
            }
            frame.present_with(Time::ASAP, PresentOptions::default().damage([METER]))?;
        }
        swapchain.wait_until_latched()?;
        hold(swapchain.connection())
    })
}

/// Each shape is a distance to its edge, negative inside, which gives smooth edges.
fn pixel(x: f32, y: f32, seconds: f32) -> [u8; 4] {
    let (half_width, half_height) = (CARD.width as f32 / 2.0, CARD.height as f32 / 2.0);
    let beyond = |at: f32, half: f32| ((at - half).abs() - half + 28.0).max(0.0);
    let card = beyond(x, half_width).hypot(beyond(y, half_height)) - 28.0;
    let (ink, ink_colour) =
        if x < METER.x as f32 { (word(x - 48.0, y - 86.0), [255.0; 3]) } else { bar(x, y, seconds) };

    let (mut colour, mut alpha): (Colour, f32) = ([0.0; 3], 0.0);
    let rim = (card + 1.0).abs() - 0.75;
    for (distance, paint, opacity) in [(card, [10.0, 14.0, 40.0], 0.5), (rim, [255.0; 3], 0.4), (ink, ink_colour, 1.0)]
    {
        let cover = (0.5 - distance).clamp(0.0, 1.0) * opacity;
        (colour, alpha) = (mix(colour, paint, cover), alpha + (1.0 - alpha) * cover);
    }
    bgra(colour, alpha)
}

fn bar(x: f32, y: f32, seconds: f32) -> (f32, Colour) {
    let across = (x - METER.x as f32).min(METER.width as f32);
    let index = (across / 16.0).floor().min(20.0);
    let reach = 21.0 + 13.0 * (index * 0.55 - seconds * 5.0).sin() + 8.0 * (index * 1.4 + seconds * 3.0).sin();
    let distance = upright(across - index * 16.0 - 8.0, y - 90.0, -reach, reach) - 4.0;
    (distance, mix([110.0, 230.0, 255.0], [255.0, 200.0, 120.0], index / 20.0))
}

/// "imagepipe", in strokes and arcs around a line through the middle of the small letters.
fn word(mut x: f32, y: f32) -> f32 {
    const R: f32 = 19.0;
    for letter in "imagepipe".chars() {
        let width = match letter {
            'i' => 0.0,
            'm' => 56.0,
            _ => 2.0 * R,
        };
        if x < width + 8.0 {
            let bowl = arc(x - R, y, R, 0.0, TAU);
            let arch =
                |left: f32| arc(x - left - 14.0, y + 5.0, 14.0, PI, TAU).min(upright(x - left - 28.0, y, -5.0, R));
            let stroke = match letter {
                'i' => upright(x, y, -R, R).min(x.hypot(y + 34.0) - 1.0),
                'm' => upright(x, y, -R, R).min(arch(0.0)).min(arch(28.0)),
                'a' => bowl.min(upright(x - width, y, -R, R)),
                'g' => bowl.min(upright(x - width, y, -R, R + 2.0)).min(arc(x - R, y - R - 2.0, R, 0.0, 2.5)),
                'e' => arc(x - R, y, R, 0.75, TAU).min(upright(y, x, 0.0, width)),
                _ => bowl.min(upright(x, y, -R, 2.0 * R + 2.0)),
            };
            return stroke - 3.5;
        }
        x -= width + 16.0;
    }
    f32::MAX
}

fn upright(x: f32, y: f32, top: f32, bottom: f32) -> f32 {
    x.hypot(y - y.clamp(top.min(bottom), bottom))
}

/// Angles go clockwise from the right.
fn arc(x: f32, y: f32, radius: f32, from: f32, to: f32) -> f32 {
    let at = |angle: f32| (x - radius * angle.cos()).hypot(y - radius * angle.sin());
    at(y.atan2(x).rem_euclid(TAU).clamp(from, to)).min(at(from)).min(at(to))
}
