// What a fragment in the docs may take for granted. `build.rs` puts each in a copy of this file.

use imagepipe_sdk::*;

fn draw(_: &wgpu::Texture) -> wgpu::CommandBuffer {
    unimplemented!()
}

fn redraw(_: &SharedImage) -> Result<()> {
    unimplemented!()
}

fn draw_my_first_frame(_: Connection) -> Result<()> {
    unimplemented!()
}

fn fragment(
    connection: Connection,
    pipe: Connection,
    image: SharedImage,
    imported: SharedImage,
    first: AccessScope,
    second: AccessScope,
    released: Fence,
    adapter: wgpu::Adapter,
) -> std::result::Result<(), Box<dyn std::error::Error>> {
    // The fragment goes here.
    Ok(())
}
