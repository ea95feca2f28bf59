//! `steady-producer Z [LINGER_SECONDS]` presents a red 8x8 square in the top left corner for ever, and prints a line
//! once it has begun.

use std::time::Duration;

use imagepipe_sdk::{LayerChanges, Swapchain, SwapchainConfig};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let z = std::env::args().nth(1).ok_or("no z")?.parse()?;
    let linger = Duration::from_secs(std::env::args().nth(2).map_or(Ok(0), |seconds| seconds.parse())?);
    let mut swapchain = Swapchain::connect(SwapchainConfig::new(8, 8))?;
    swapchain.set_layer(&LayerChanges::default().name("steady").position((0, 0)).z(z).linger(linger))?;
    for number in 0.. {
        let mut frame = swapchain.acquire()?;
        frame.fill(|_, _| [0, 0, 255, 255]);
        frame.present()?.wait()?;
        if number == 0 {
            println!("begun");
        }
    }
    Ok(())
}
