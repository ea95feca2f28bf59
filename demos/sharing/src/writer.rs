//! Makes the images and prints their mailboxes. Then it draws each frame whose number it is told.

use imagepipe_demos::{Colour, Result, bgra, mix};
use imagepipe_sdk::{AccessMode, Connection, ImageFormat, PixelFormat, SharedImageDescription, Usage};

const WIDTH: u32 = 768;
pub const HEIGHT: u32 = 432;
/// One is on screen while the other is written.
pub const IMAGES: u32 = 2;

const SUN: Colour = [255.0, 236.0, 170.0];
const HILLS: [Colour; 3] = [[150.0, 70.0, 120.0], [84.0, 44.0, 104.0], [30.0, 24.0, 64.0]];

pub fn run() -> Result {
    let connection = Connection::connect()?;
    let format = ImageFormat::new(WIDTH, HEIGHT).pixel_format(PixelFormat::XRGB8888);
    let description = SharedImageDescription::new(format, [Usage::CpuWrite, Usage::CpuRead]);
    let images = (0..IMAGES).map(|_| Ok(connection.create_shared_image(&description)?)).collect::<Result<Vec<_>>>()?;
    images.iter().for_each(|image| println!("{}", image.mailbox()));

    for line in std::io::stdin().lines() {
        let number: u32 = line?.parse()?;
        let mut scope = images[(number % IMAGES) as usize].begin_access(AccessMode::Write)?;
        println!("begun");
        scope.pixels_mut()?.fill(sunset(number));
        scope.end(&[])?;
    }
    Ok(())
}

/// Hills that roll past a sun, which sinks and rises again.
fn sunset(number: u32) -> impl Fn(u32, u32) -> [u8; 4] {
    let time = (number % 36_000) as f32 / 60.0;
    let dusk = 0.5 - 0.5 * (time * 0.6).cos();
    let (zenith, horizon) = (mix([50.0, 90.0, 190.0], [20.0, 16.0, 70.0], dusk), [255.0, 170.0 - 80.0 * dusk, 90.0]);
    let ridge = |x: u32, depth: f32| {
        let along = (x as f32 + time * 40.0 * (depth + 1.0)) / (70.0 + 25.0 * depth) + 2.0 * depth;
        280.0 + 45.0 * depth + 18.0 * along.sin() + 8.0 * (along * 2.3).sin()
    };
    let ridges: Vec<[f32; 3]> = (0..WIDTH).map(|x| [0.0, 1.0, 2.0].map(|depth| ridge(x, depth))).collect();
    move |x, y| {
        let from_sun = (x as f32 - 500.0).hypot(y as f32 - 150.0 - 120.0 * dusk);
        let sky = mix(mix(zenith, horizon, y as f32 / 300.0), SUN, (48.0 - from_sun).max(0.5 - from_sun / 400.0));
        let hills = HILLS.into_iter().zip(ridges[x as usize]);
        bgra(hills.fold(sky, |behind, (hill, top)| mix(behind, hill, y as f32 - top)), 1.0)
    }
}
