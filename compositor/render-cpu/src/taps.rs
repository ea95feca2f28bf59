//! Which of an image's pixels each pixel of the destination takes, along one axis.
//!
//! Positions are exact fractions, not a running sum of rounded steps, so they do not depend on where a run begins.

use crate::vector::WIDEST;

const FRACTION_BITS: u32 = 15;
const ONE: u64 = 1 << FRACTION_BITS;

/// A run of a destination's pixels, along one axis of the image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Axis {
    pub image_length: u32,
    pub destination_length: u32,
    pub flip: bool,
    pub linear: bool,
    /// From the destination's edge.
    pub start: u32,
    pub count: usize,
}

impl Axis {
    pub fn is_scaled(self) -> bool {
        self.image_length != self.destination_length
    }

    /// Whether the run is a run of the image's pixels as they are.
    pub fn is_plain(self) -> bool {
        !self.is_scaled() && !self.flip
    }

    /// The same pixels, in the image's order.
    pub fn unflipped(self) -> Self {
        let start = if self.flip { self.destination_length - self.start - self.count as u32 } else { self.start };
        Self { flip: false, start, ..self }
    }

    /// How far apart the taps of this many neighbours can be.
    pub fn reach(self, neighbours: usize) -> u64 {
        ((neighbours as u64 - 1) * u64::from(self.image_length)).div_ceil(self.destination_length.into())
    }
}

#[derive(Default)]
pub struct Taps {
    pub axis: Axis,
    /// The first of the two pixels. The last entry is repeated to fill a vector.
    pub indices: Vec<u32>,
    /// The share of the pixel after it, out of 2¹⁵. It is 0 where there is no such pixel.
    pub weights: Vec<u16>,
}

impl Taps {
    /// Costs nothing if the axis is the same as before, as it is from one band to the next.
    pub fn set(&mut self, axis: Axis) {
        if self.axis == axis {
            return;
        }
        self.axis = axis;
        self.indices.clear();
        self.weights.clear();
        let first = axis.unflipped().start;
        if axis.is_scaled() {
            self.scale(first);
        } else {
            self.indices.extend(first..first + axis.count as u32);
            self.weights.resize(axis.count, 0);
        }
        if axis.flip {
            self.indices.reverse();
            self.weights.reverse();
        }
        let padded = axis.count.next_multiple_of(WIDEST / 4);
        self.indices.resize(padded, self.indices[axis.count - 1]);
        self.weights.resize(padded, 0);
    }

    /// The centre of pixel `i` lies at `(i + ½) × image_length / destination_length`.
    fn scale(&mut self, first: u32) {
        let (length, divisor) = (u64::from(self.axis.image_length) * ONE, u64::from(self.axis.destination_length));
        let centre = (2 * u128::from(first) + 1) * u128::from(length / 2);
        let (mut position, mut rest) = ((centre / u128::from(divisor)) as u64, (centre % u128::from(divisor)) as u64);
        let (step, step_rest) = (length / divisor, length % divisor);
        for _ in 0..self.axis.count {
            let tap = match self.axis.linear {
                true => position.saturating_sub(ONE / 2).min(length - ONE),
                false => position / ONE * ONE,
            };
            self.indices.push((tap / ONE) as u32);
            self.weights.push((tap % ONE) as u16);
            let carry = rest + step_rest >= divisor;
            position += step + u64::from(carry);
            rest = rest + step_rest - if carry { divisor } else { 0 };
        }
    }

    /// The first pixel of the image that is read, and how many are.
    pub fn span(&self) -> (usize, usize) {
        let (first, last) = (self.indices[0], self.indices[self.axis.count - 1]);
        let highest = (first.max(last) + u32::from(self.axis.linear)).min(self.axis.image_length - 1);
        (first.min(last) as usize, (highest - first.min(last)) as usize + 1)
    }
}
