//! `frames-producer COUNT [WORD…]` presents so many frames, waiting for each reply, and exits.
//!
//! `every=N` instead gives each a time, N refreshes after the last, and waits for nothing. `spoil=N` lowers the blue of
//! three pixels by 40 from frame N on. `hold` prints `done` and stays.

use std::time::Duration;

use imagepipe_sdk::{Swapchain, SwapchainConfig};
use imagepipe_tests_end_to_end::{HEIGHT, WIDTH, paint};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let number = |key: &str| words.iter().find_map(|word| word.strip_prefix(key)?.parse::<u32>().ok());
    let (count, every, spoil) = (number("").ok_or("no count")?, number("every="), number("spoil="));

    let mut swapchain = Swapchain::connect(SwapchainConfig::new(WIDTH, HEIGHT))?;
    let timing = swapchain.connection().timing(0)?;
    for number in 1..=count {
        let mut frame = swapchain.acquire()?;
        frame.fill(|x, y| {
            let [red, green, blue] = paint(number, x, y);
            let is_spoilt = spoil.is_some_and(|first| number >= first) && y == 20 && (30..33).contains(&x);
            [if is_spoilt { blue - 40 } else { blue }, green, red, 255]
        });
        match every {
            Some(every) => drop(frame.present_at(timing.now + timing.interval * (number * every))?),
            None => drop(frame.present()?.wait()?),
        }
    }
    if words.iter().any(|word| word == "hold") {
        println!("done");
        swapchain.sleep(Duration::MAX)?;
    }
    Ok(())
}
