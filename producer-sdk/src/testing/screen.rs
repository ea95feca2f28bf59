//! Using a program as a person would: touching it, typing, and waiting for what it shows.

use std::time::Duration;

use imagepipe_pictures::Picture;

use super::golden::Golden;
use super::keys;
use super::watch::{Watch, cut};
use crate::{Connection, Error, Input, Region, Result};

const LEFT_BUTTON: u32 = 272;
/// A swipe is this many moves, this far apart in time, from which toolkits work out its speed.
const SWIPE: (u32, Duration) = (16, Duration::from_millis(15));
/// For how long a picture must stay before it becomes a golden.
const SETTLING: Duration = Duration::from_secs(1);

/// One output of any compositor. Points are those of its captures.
///
/// Waiting takes real time, and never steps a manual clock.
#[derive(Clone, Debug)]
#[must_use]
pub struct Screen<'a> {
    connection: &'a Connection,
    output: String,
    region: Option<Region>,
    timeout: Duration,
}

impl<'a> Screen<'a> {
    /// How long a wait may take, unless [`timeout`](Self::timeout) says otherwise.
    pub const TIMEOUT: Duration = Duration::from_secs(30);

    /// The first output. The connection must not be restricted.
    pub fn new(connection: &'a Connection) -> Self {
        Self { connection, output: String::new(), region: None, timeout: Self::TIMEOUT }
    }

    /// The output with this name instead.
    pub fn output(self, name: impl Into<String>) -> Self {
        Self { output: name.into(), ..self }
    }

    /// Has waits look at only this part. A golden may be of the part, or of the whole output.
    pub fn region(self, region: Region) -> Self {
        Self { region: Some(region), ..self }
    }

    /// Limits each wait, after which it gives [`Error::NotShown`].
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Puts a finger down, and lifts it.
    pub fn tap(&self, position: (f64, f64)) -> Result<()> {
        self.check_points(&[position])?;
        self.inject([Input::TouchDown { id: 0, position }, Input::TouchUp { id: 0 }])
    }

    /// Moves the pointer, and clicks its left button.
    pub fn click(&self, position: (f64, f64)) -> Result<()> {
        self.check_points(&[position])?;
        let code = LEFT_BUTTON;
        self.inject([Input::PointerMove { position }, Input::ButtonDown { code }, Input::ButtonUp { code }])
    }

    /// Draws a finger along a line, which on the real clock takes a quarter of a second.
    pub fn swipe(&self, from: (f64, f64), to: (f64, f64)) -> Result<()> {
        self.check_points(&[from, to])?;
        let (moves, pause) = SWIPE;
        let pause = if self.connection.timing(0)?.virtual_clock { Duration::ZERO } else { pause };
        self.inject([Input::TouchDown { id: 0, position: from }])?;
        for left in (0..moves).rev() {
            self.connection.sleep(pause)?;
            let along = |from: f64, to: f64| to + (from - to) * f64::from(left) / f64::from(moves);
            self.inject([Input::TouchMove { id: 0, position: (along(from.0, to.0), along(from.1, to.1)) }])?;
        }
        self.inject([Input::TouchUp { id: 0 }])
    }

    /// Presses and releases a key, such as `a`, `enter`, `KEY_F5` or the code `164`, or several at once: `ctrl+c`.
    pub fn key(&self, name: &str) -> Result<()> {
        self.press(&keys::for_chord(name)?)
    }

    /// Types as on a US keyboard. If that lacks one of the characters, nothing is typed.
    pub fn type_text(&self, text: &str) -> Result<()> {
        let chords = text.chars().map(keys::for_character).collect::<Result<Vec<_>>>()?;
        chords.iter().try_for_each(|codes| self.press(codes))
    }

    /// Returns once the picture has not changed for `duration`.
    pub fn wait_until_still(&self, duration: Duration) -> Result<()> {
        let mut watch = Watch::start(self.connection, &self.output, self.region, self.timeout)?;
        while watch.still_for() < duration {
            if watch.is_late() {
                let timeout = self.timeout;
                return Err(Error::NotShown(format!(
                    "within {timeout:?}, the screen was never still for {duration:?}"
                )));
            }
            watch.follow(duration)?;
        }
        Ok(())
    }

    /// Returns as soon as the picture matches the golden. At the timeout, the error says where the report is.
    ///
    /// A golden that is to be [updated](Golden::update) becomes the first other picture that stays for a second. Black
    /// is taken for a program that has yet to draw, until the timeout.
    pub fn wait_for(&self, golden: &Golden) -> Result<()> {
        let mut expected = match Picture::open(&golden.path) {
            Err(_) if golden.update => None,
            opened => Some(opened?),
        };
        let mut watch = Watch::start(self.connection, &self.output, self.region, self.timeout)?;
        if let Some(whole) = expected.as_mut().filter(|whole| (whole.width(), whole.height()) == watch.output_size) {
            *whole = cut(whole.clone(), self.region)?;
        }
        let settling = if golden.update { SETTLING.min(self.timeout / 2) } else { Duration::MAX };
        while !expected.as_ref().is_some_and(|expected| golden.accepts(expected, &watch.picture)) {
            let (is_late, is_settled) = (watch.is_late(), watch.still_for() >= settling);
            if is_settled && (is_late || watch.picture.pixels().iter().any(|&pixel| pixel != [0; 3])) {
                return Ok(golden.rewrite(&watch.picture)?);
            }
            if is_late {
                let (path, timeout) = (golden.path.display(), self.timeout);
                let complaint = expected.filter(|_| !golden.update).and_then(|expected| {
                    golden.complaint(
                        &format!("within {timeout:?}, the screen did not match"),
                        &expected,
                        &watch.picture,
                    )
                });
                let restless = || format!("{path} is not updated, since the screen kept changing for {timeout:?}");
                return Err(Error::NotShown(complaint.unwrap_or_else(restless)));
            }
            watch.follow(if is_settled { Duration::MAX } else { settling })?;
        }
        Ok(())
    }

    fn inject(&self, inputs: impl IntoIterator<Item = Input>) -> Result<()> {
        inputs.into_iter().try_for_each(|input| self.connection.inject(&self.output, input))
    }

    /// Those that went down go up again, even if a later one is refused.
    fn press(&self, codes: &[u32]) -> Result<()> {
        let pressed = self.inject(codes.iter().map(|&code| Input::KeyDown { code }));
        let released = codes.iter().rev().map(|&code| self.inject([Input::KeyUp { code }]));
        released.fold(pressed, Result::and)
    }

    /// The compositor would pass over such a point in silence. An unknown output is for it to refuse.
    fn check_points(&self, points: &[(f64, f64)]) -> Result<()> {
        let status = self.connection.status()?;
        let mut outputs = status["outputs"].as_array().into_iter().flatten();
        let Some(output) = outputs.find(|output| self.output.is_empty() || output["name"] == *self.output) else {
            return Ok(());
        };
        let [width, height] = ["width", "height"].map(|key| output[key].as_f64().unwrap_or_default());
        match points.iter().find(|(x, y)| !(0.0..width).contains(x) || !(0.0..height).contains(y)) {
            Some((x, y)) => {
                Err(Error::InvalidInput(format!("{x},{y} is outside the output, which is {width}x{height}")))
            }
            None => Ok(()),
        }
    }
}
