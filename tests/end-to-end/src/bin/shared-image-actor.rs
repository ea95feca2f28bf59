//! A client in a process of its own, for tests to kill. It obeys one command a line, and answers each with a line.

use std::io::stdin;

use imagepipe_sdk::*;

fn main() -> Result<()> {
    let connection = Connection::connect()?;
    let (mut images, mut scopes, mut locks, mut fences) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for line in stdin().lines() {
        let line = line?;
        let mut answer = String::from("ok");
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["create"] => {
                let format = ImageFormat::new(64, 48).pixel_format(PixelFormat::XRGB8888);
                let description = SharedImageDescription::new(format, [Usage::CpuRead, Usage::CpuWrite]);
                let image = connection.create_shared_image(&description)?;
                answer = image.mailbox().to_string();
                images.push(image);
            }
            ["import", mailbox] => images.push(connection.import_shared_image(&mailbox.into(), &[])?),
            // These act on all of its images.
            ["begin", mode] => {
                for image in &images {
                    scopes.push(image.begin_access(mode.parse().expect("read or write"))?);
                }
            }
            ["fill", byte] => {
                for scope in &mut scopes {
                    scope.pixels_mut()?.rows(0).for_each(|row| row.fill(byte.parse().expect("a byte")));
                }
            }
            ["end"] => scopes.drain(..).try_for_each(|scope| scope.end(&[]))?,
            ["end-unfinished", kind] => {
                let (fence, other_end) = match kind {
                    "eventfd" => (Fence::new()?, None),
                    "point" => (Fence::timeline()?, None),
                    _ => Fence::pair().map(|(fence, other_end)| (fence, Some(other_end)))?,
                };
                scopes.drain(..).try_for_each(|scope| scope.end(&[&fence]))?;
                fences.push((fence, other_end));
            }
            ["lock"] => locks = images.iter().map(SharedImage::lock).collect::<Result<_>>()?,
            ["show", mailbox] => {
                connection.add_shared_image(ImageId(1), &mailbox.into())?;
                connection.present_image(ImageId(1), Time::ASAP, &[], &[])?;
            }
            ["token"] => {
                let mut tokens = [connection.gen_sync_token()?];
                connection.verify_sync_tokens(&mut tokens)?;
                answer = tokens[0].to_string();
            }
            ["keep-trimming"] => {
                println!("{answer}");
                loop {
                    connection.trim(0)?;
                }
            }
            _ => panic!("no such command: {line}"),
        }
        println!("{answer}");
    }
    drop(locks);
    Ok(())
}
