//! What a JPEG's segments say, up to its first scan.

use anyhow::{Context, bail, ensure};

const SOF_PROGRESSIVE: u8 = 0xc2;
const HUFFMAN_TABLES: u8 = 0xc4;
const START_OF_SCAN: u8 = 0xda;
const APP1: u8 = 0xe1;
const APP2: u8 = 0xe2;
const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];

#[derive(Default)]
pub struct Header<'a> {
    pub size: (u32, u32),
    /// Each component's factors, across and down.
    pub sampling: Vec<[u8; 2]>,
    pub is_progressive: bool,
    /// Whether the first scan has every component.
    pub is_interleaved: bool,
    pub has_huffman_tables: bool,
    pub exif: Option<&'a [u8]>,
    /// Each starts with its number, and how many there are.
    profile_parts: Vec<&'a [u8]>,
}

impl<'a> Header<'a> {
    /// Refuses a file that is cut off, since a decoder would make up the rest, and the kinds that none reads.
    pub fn read(jpeg: &'a [u8]) -> anyhow::Result<Self> {
        let (mut header, mut rest) = (Self::default(), jpeg);
        loop {
            let (marker, segment) = next_segment(&mut rest).context("it is cut off")?;
            match marker {
                0xc0..=SOF_PROGRESSIVE => header.read_frame(marker, segment)?,
                0xc3 => bail!("it is a lossless JPEG, which cannot be read"),
                0xc5..=0xc7 | 0xcd..=0xcf => bail!("it is a hierarchical JPEG, which cannot be read"),
                0xc9..=0xcb => {
                    bail!("it has arithmetic coding, which cannot be read; `jpegtran` converts it losslessly")
                }
                HUFFMAN_TABLES => header.has_huffman_tables = true,
                APP1 => header.exif = segment.strip_prefix(b"Exif\0\0").or(header.exif),
                APP2 => header.profile_parts.extend(segment.strip_prefix(b"ICC_PROFILE\0")),
                START_OF_SCAN => {
                    ensure!(!header.sampling.is_empty(), "it is damaged: there is no frame before its scan");
                    ensure!(rest.windows(2).any(|pair| pair == END_OF_IMAGE), "it is cut off");
                    header.is_interleaved = segment.first().is_some_and(|&it| usize::from(it) == header.sampling.len());
                    header.profile_parts.sort_by_key(|part| part.first().copied());
                    return Ok(header);
                }
                _ => {}
            }
        }
    }

    fn read_frame(&mut self, marker: u8, segment: &[u8]) -> anyhow::Result<()> {
        let ([precision, h0, h1, w0, w1, _], components) =
            segment.split_first_chunk().context("it is damaged: its frame header is too short")?;
        // A decoder might go by another size than the one that the memory was counted for.
        ensure!(self.sampling.is_empty(), "it is damaged: it has two frame headers");
        ensure!(*precision == 8, "it has {precision} bits a sample, and only 8 can be read");
        self.size = (u16::from_be_bytes([*w0, *w1]).into(), u16::from_be_bytes([*h0, *h1]).into());
        self.sampling = components.as_chunks().0.iter().map(|&[_, both, _]| [both >> 4, both & 15]).collect();
        self.is_progressive = marker == SOF_PROGRESSIVE;
        Ok(())
    }

    pub fn profile(&self) -> Option<Vec<u8>> {
        let parts = self.profile_parts.iter().map(|part| part.get(2..)).collect::<Option<Vec<_>>>()?;
        (!parts.is_empty()).then(|| parts.concat())
    }
}

/// Steps over padding, stray bytes and the markers that have no segment, as libjpeg does.
fn next_segment<'a>(rest: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let start = rest.windows(2).position(|pair| matches!(pair, [0xff, 0xc0..=0xcf | 0xda..=0xfe]))?;
    let (&[_, marker, high, low], after) = rest[start..].split_first_chunk()?;
    let segment;
    (segment, *rest) = after.split_at_checked(usize::from(u16::from_be_bytes([high, low])).saturating_sub(2))?;
    Some((marker, segment))
}
