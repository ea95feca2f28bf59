//! Which bytes an image occupies, to tell whether showing one image reads another's.

use std::rc::Rc;

use imagepipe_graphics::{Image, MemoryIdentity};
use imagepipe_protocol::Modifier;

#[derive(Clone, Debug)]
pub struct Footprint(Rc<[(MemoryIdentity, Rows)]>);

impl Footprint {
    pub fn of(image: &Image) -> Self {
        let layout = image.layout();
        let planes = image.plane_ranges().enumerate().map(|(index, (memory, bytes))| {
            let (stride, row_bytes) = match layout.modifier {
                Modifier::LINEAR => {
                    (layout.planes[index].stride.into(), layout.pixel_format.planes()[index].row_bytes(layout.width))
                }
                _ => (1, 1),
            };
            (memory.identity(), Rows { start: bytes.start, end: bytes.end, stride, row_bytes })
        });
        Self(planes.collect())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().any(|ours| other.0.iter().any(|theirs| ours.0 == theirs.0 && ours.1.overlap(theirs.1)))
    }
}

#[derive(Clone, Copy, Debug)]
struct Rows {
    start: u64,
    end: u64,
    stride: u64,
    row_bytes: u64,
}

impl Rows {
    /// Exact for equal strides, as with images side by side in an atlas. Otherwise padding counts as occupied.
    fn overlap(self, other: Self) -> bool {
        let (first, second) = if self.start <= other.start { (self, other) } else { (other, self) };
        let column = (second.start - first.start) % first.stride;
        second.start < first.end
            && (first.stride != second.stride || column < first.row_bytes || column + second.row_bytes > first.stride)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn rows(stride: u64, (start, count, row_bytes): (u64, u64, u64)) -> (Rows, Vec<u64>) {
        let row_bytes = row_bytes.min(stride);
        let bytes = (0..count).flat_map(|row| (0..row_bytes).map(move |x| start + row * stride + x)).collect();
        (Rows { start, end: start + (count - 1) * stride + row_bytes, stride, row_bytes }, bytes)
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(5000))]
        #[test]
        fn agrees_with_comparing_every_byte(
            strides in (6..9u64, 6..9u64),
            first in (0..40u64, 1..4u64, 1..9u64),
            second in (0..40u64, 1..4u64, 1..9u64),
        ) {
            let (first, second) = (rows(strides.0, first), rows(strides.1, second));
            let shared = first.1.iter().any(|byte| second.1.contains(byte));
            if shared || strides.0 == strides.1 {
                prop_assert_eq!(first.0.overlap(second.0), shared);
            }
        }
    }
}
