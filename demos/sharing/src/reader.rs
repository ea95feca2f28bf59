//! Reads each image whose mailbox it is told, shows its histogram beside it, and answers with the sum of each channel.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use imagepipe_demos::Result;
use imagepipe_sdk::{AccessMode, LayerChanges, Mailbox, SharedImage, Swapchain, SwapchainConfig, Usage};

use crate::writer::HEIGHT;

const PANEL_WIDTH: u32 = 384;
const BARS: u32 = 64;
const BACKGROUND: [u8; 4] = [34, 26, 24, 255];
/// As blue, green, red and unused bytes: the bars for red, for green and for blue.
const INKS: [[u8; 4]; 3] = [[100, 90, 255, 255], [140, 220, 90, 255], [255, 160, 90, 255]];

/// For red, green and blue, how many pixels have each value.
type Histogram = [[u64; 256]; 3];

pub fn run() -> Result {
    let mut panel = Swapchain::connect(SwapchainConfig::new(PANEL_WIDTH, HEIGHT))?;
    panel.set_layer(&LayerChanges::default().name("histogram").position((848, 144)))?;
    let mut images = HashMap::new();
    for line in std::io::stdin().lines() {
        let image = match images.entry(Mailbox::from(line?)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let image = panel.connection().import_shared_image(new.key(), &[Usage::CpuRead])?;
                new.insert(image)
            }
        };
        let histogram = count(image)?;
        draw(&mut panel, &histogram)?;
        let [red, green, blue] =
            histogram.map(|counts| (0..).zip(counts).map(|(value, count)| value * count).sum::<u64>());
        println!("red {red}, green {green}, blue {blue}");
    }
    Ok(())
}

fn count(image: &SharedImage) -> Result<Histogram> {
    let mut histogram = [[0; 256]; 3];
    let scope = image.begin_access(AccessMode::Read)?;
    let mut bytes = Vec::new();
    for row in scope.pixels()?.rows(0) {
        bytes.resize(row.len(), 0);
        row.copy_to_slice(&mut bytes);
        for &[blue, green, red, _] in bytes.as_chunks().0 {
            for (counts, value) in histogram.iter_mut().zip([red, green, blue]) {
                counts[usize::from(value)] += 1;
            }
        }
    }
    scope.end(&[])?;
    Ok(histogram)
}

fn draw(panel: &mut Swapchain, histogram: &Histogram) -> Result {
    let (band, bar_width) = (HEIGHT / 3, PANEL_WIDTH / BARS);
    let height = |counts: &[u64]| ((counts.iter().sum::<u64>() as f32).sqrt() / 2.5).min(band as f32 - 8.0) as u32;
    let heights = histogram.map(|counts| counts.chunks(256 / BARS as usize).map(height).collect::<Vec<_>>());
    let mut frame = panel.acquire()?;
    frame.fill(|x, y| {
        let channel = (y / band) as usize;
        let on_bar = x % bar_width > 0 && band - y % band <= heights[channel][(x / bar_width) as usize];
        if on_bar { INKS[channel] } else { BACKGROUND }
    });
    frame.present()?;
    // So that the compositor has the present by the time that the presenter hears.
    Ok(panel.connection().round_trip()?)
}
