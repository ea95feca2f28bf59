//! The Y4M reader, on any bytes.

use imagepipe_tools::y4m::Reader;

/// Returns how many frames were read.
pub fn check(input: &[u8]) -> usize {
    let Ok(mut reader) = Reader::new(input) else { return 0 };
    let frames = std::iter::from_fn(|| read_frame(&mut reader)).count();
    assert!(frames <= input.len() / b"FRAME\n".len(), "{frames} frames in {} bytes", input.len());
    frames
}

fn read_frame(reader: &mut Reader<&[u8]>) -> Option<()> {
    reader.next_frame().ok()?.then_some(())?;
    reader.header().planes().into_iter().try_for_each(|(row_bytes, rows)| {
        let mut row = vec![0; row_bytes];
        (0..rows).try_for_each(|_| reader.read_samples(&mut row).ok())
    })
}
