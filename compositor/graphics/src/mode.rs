use std::time::Duration;

use crate::Size;

/// An output's size and refresh rate, written `1920x1080@60`, or `1920x1080` for any rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mode {
    pub size: Size,
    pub hertz: Option<f64>,
}

impl Mode {
    pub fn new(size: Size, interval: Duration) -> Self {
        Self { size, hertz: Some(1.0 / interval.as_secs_f64()) }
    }
}

impl std::fmt::Display for Mode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}x{}", self.size.width, self.size.height)?;
        self.hertz.map_or(Ok(()), |hertz| write!(f, "@{hertz:.2}"))
    }
}

impl std::str::FromStr for Mode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const LONGEST_SIDE: u32 = 16_384;
        let parse = || {
            let (size, hertz) = text.trim().split_once('@').map_or((text, None), |(size, hertz)| (size, Some(hertz)));
            let (width, height) = size.split_once(['x', 'X', '×'])?;
            let side = |text: &str| text.trim().parse().ok().filter(|side| (1..=LONGEST_SIDE).contains(side));
            let hertz = match hertz.map(|hertz| hertz.trim_end_matches("Hz").trim().parse()) {
                Some(hertz) => Some(hertz.ok().filter(|hertz| (1.0..=1000.0).contains(hertz))?),
                None => None,
            };
            Some(Self { size: Size::new(side(width)?, side(height)?), hertz })
        };
        parse().ok_or_else(|| {
            format!("{text:?} is not a mode like 1920x1080@60, with sides from 1 to {LONGEST_SIDE} and 1 to 1000 Hz")
        })
    }
}
