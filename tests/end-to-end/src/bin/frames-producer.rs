//! `frames-producer COUNT [WORD…]` presents so many frames, waiting for each reply, and exits.
//!
//! `every=N` instead gives each a time, N refreshes after the last, and waits for nothing. `spoil=N` lowers the blue of
//! three pixels by 40 from frame N on. `hold` prints `done` and stays. `fenced` presents each frame before it draws it,
//! and waits for no reply.

use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use imagepipe_sdk::{
    Buffer, CollectionId, Connection, Fence, ImageFormat, ImageId, PixelFormat, Swapchain, SwapchainConfig, Time,
};
use imagepipe_tests_end_to_end::{HEIGHT, WIDTH, paint};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let number = |key: &str| words.iter().find_map(|word| word.strip_prefix(key)?.parse::<u32>().ok());
    let (count, every, spoil) = (number("").ok_or("no count")?, number("every="), number("spoil="));
    if words.iter().any(|word| word == "fenced") {
        return fenced(count);
    }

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

fn fenced(count: u32) -> Result<(), Box<dyn std::error::Error>> {
    const IMAGES: u32 = 8;
    let (pipe, size) = (Connection::connect()?, WIDTH * HEIGHT * 4);
    let buffer = Buffer::memfd((size * IMAGES).into())?;
    pipe.add_buffer_collection(CollectionId(1), &pipe.import_collection(&[&buffer])?)?;
    let format = ImageFormat::new(WIDTH, HEIGHT).pixel_format(PixelFormat::XRGB8888);
    for index in 0..IMAGES {
        pipe.add_image(ImageId(index + 1), CollectionId(1), 0, &format.clone().offset(index * size))?;
    }
    let encode = |number| -> Vec<u8> {
        let pixels = (0..WIDTH * HEIGHT).map(|at| paint(number, at % WIDTH, at / WIDTH));
        pixels.flat_map(|[red, green, blue]| [blue, green, red, 255]).collect()
    };
    // Made beforehand, so that even an unoptimised producer is quick.
    let frames: Vec<Vec<u8>> = (1..=count).map(encode).collect();
    let memory = std::fs::File::from(buffer.as_fd().try_clone_to_owned()?);
    let mut releases: [Option<Fence>; IMAGES as usize] = Default::default();
    for (number, bytes) in (1..).zip(frames) {
        let (index, drawn, release) = (number % IMAGES, Fence::new()?, Fence::new()?);
        releases[index as usize].iter().try_for_each(|earlier| pipe.wait_for_fence(earlier))?;
        pipe.present_image(ImageId(index + 1), Time::ASAP, &[&drawn], &[&release])?;
        // The compositor has the present, and more to read, when the frame is finished.
        pipe.round_trip()?;
        (0..number % 4 * 5).try_for_each(|_| pipe.gen_sync_token().map(drop))?;
        memory.write_all_at(&bytes, (index * size).into())?;
        drawn.signal()?;
        releases[index as usize] = Some(release);
    }
    Ok(())
}
