use std::path::Path;

use imagepipe_sdk::Capture;
use imagepipe_tests_support::Rgb;

#[derive(Clone, PartialEq, Eq)]
pub struct Picture {
    pub width: u32,
    pub height: u32,
    pixels: Vec<Rgb>,
}

impl Picture {
    pub fn painted((width, height): (u32, u32), paint: impl Fn(u32, u32) -> Rgb) -> Self {
        let mut pixels = Vec::with_capacity((width * height) as usize);
        (0..height).for_each(|y| pixels.extend((0..width).map(|x| paint(x, y))));
        Self { width, height, pixels }
    }

    pub fn solid((width, height): (u32, u32), colour: Rgb) -> Self {
        Self { width, height, pixels: vec![colour; (width * height) as usize] }
    }

    /// No shift, flip or other `seed` gives the same pixels.
    pub fn pattern(size: (u32, u32), seed: u32) -> Self {
        Self::painted(size, |x, y| [(x + seed * 40) as u8, (y + seed * 90) as u8, (x / 32 * 9 + y / 32 * 5) as u8])
    }

    pub fn from_ppm(bytes: &[u8]) -> Self {
        let mut parts = bytes.splitn(5, u8::is_ascii_whitespace).skip(1);
        let mut number = || str::from_utf8(parts.next().unwrap()).unwrap().parse::<u32>().unwrap();
        let (width, height, _) = (number(), number(), number());
        let pixels = parts.next().unwrap().as_chunks().0.to_vec();
        assert_eq!(pixels.len(), (width * height) as usize);
        Self { width, height, pixels }
    }

    pub fn from_xrgb((width, height): (u32, u32), bytes: &[u8], stride: u32) -> Self {
        Self::painted((width, height), |x, y| {
            let at = (y * stride + x * 4) as usize;
            [bytes[at + 2], bytes[at + 1], bytes[at]]
        })
    }

    pub fn from_capture(capture: &Capture) -> Self {
        Self::from_xrgb(
            (capture.width(), capture.height()),
            &capture.bgra_rows().collect::<Vec<_>>().concat(),
            capture.width() * 4,
        )
    }

    /// Writes it as `XR24`, or as `AR24` with this alpha.
    pub fn write_to(&self, bytes: &imagepipe_sdk::SharedBytesMut, stride: u32, alpha: u8) {
        for (y, row) in self.pixels.chunks(self.width as usize).enumerate() {
            bytes[y * stride as usize..][..row.len() * 4].fill_with(|x| [row[x][2], row[x][1], row[x][0], alpha]);
        }
    }

    pub fn size(&self) -> (u32, u32) {
        (self.width, self.height)
    }

    pub fn pixel(&self, x: u32, y: u32) -> Rgb {
        self.pixels[(y * self.width + x) as usize]
    }

    /// This with `top` over it: premultiplied colours, all with one alpha.
    #[must_use]
    pub fn under(mut self, top: &Self, (left, upper): (i32, i32), alpha: u8) -> Self {
        for (x, y) in (0..top.height).flat_map(|y| (0..top.width).map(move |x| (x, y))) {
            let (column, row) = (x.wrapping_add_signed(left), y.wrapping_add_signed(upper));
            if column < self.width && row < self.height {
                let below = &mut self.pixels[(row * self.width + column) as usize];
                for (below, above) in below.iter_mut().zip(top.pixel(x, y)) {
                    *below = above + ((u32::from(*below) * u32::from(255 - alpha) + 127) / 255) as u8;
                }
            }
        }
        self
    }

    pub fn difference(&self, expected: &Self, tolerance: u8) -> Option<String> {
        if self.size() != expected.size() {
            return Some(format!("the size is {:?}, not {:?}", self.size(), expected.size()));
        }
        if self == expected {
            return None;
        }
        let pairs = self.pixels.iter().zip(&expected.pixels).zip(0..);
        let mut wrong = pairs.filter(|((a, b), _)| (0..3).any(|channel| a[channel].abs_diff(b[channel]) > tolerance));
        let ((actual, wanted), index) = wrong.next()?;
        let (x, y, more) = (index % self.width, index / self.width, wrong.count());
        Some(format!("({x}, {y}) is {actual:?}, not within {tolerance} of {wanted:?}; {more} more pixels are wrong"))
    }

    /// Keeps the picture for a person to look at, and on failure the expected one too.
    #[track_caller]
    pub fn assert_is(&self, name: &str, expected: &Self, tolerance: u8) {
        self.save(name);
        if let Some(difference) = self.difference(expected, tolerance) {
            expected.save(&format!("{name}-expected"));
            panic!("{difference}; see vm-screens/{name}.ppm in the target folder");
        }
    }

    fn save(&self, name: &str) {
        let folder = Path::new(&std::env::var_os("CARGO_TARGET_DIR").expect("ci/vm sets it")).join("vm-screens");
        std::fs::create_dir_all(&folder).unwrap();
        let header = format!("P6\n{} {}\n255\n", self.width, self.height);
        std::fs::write(folder.join(format!("{name}.ppm")), [header.as_bytes(), self.pixels.as_flattened()].concat())
            .unwrap();
    }
}
