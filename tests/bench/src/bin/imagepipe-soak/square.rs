//! The grid of squares that producers sit in, and what the producers of each square do besides presenting.

use imagepipe_tests_support::Rgb;

pub const COLUMNS: u32 = 8;
pub const SIDE: u32 = 16;

/// A producer's pictures have these colours in turn.
pub const PICTURES: [Rgb; 4] = [[0, 200, 40], [0, 200, 80], [0, 200, 120], [0, 200, 160]];
pub const POISON: Rgb = [255, 0, 255];

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Takes touches and keys, and its last picture lingers for a few refreshes.
    Listener,
    /// Has a pipe for each half of the square, and presents to both as a group.
    Pair,
    /// Its last picture stays until the next producer's covers it.
    Lingerer,
}

#[derive(Clone, Copy)]
pub struct Square(pub u32);

impl Square {
    pub fn corner(self) -> (u32, u32) {
        (self.0 % COLUMNS * SIDE, self.0 / COLUMNS * SIDE)
    }

    pub fn role(self) -> Role {
        [Role::Listener, Role::Pair, Role::Lingerer][self.0 as usize % 3]
    }

    /// Where in it the finger with its number lands.
    pub fn touch_point(self) -> (f64, f64) {
        (f64::from(self.0 % SIDE) + 0.5, 3.25)
    }
}
