//! What one run found for one row, as numbers. Only `table` puts them into words, and judges them.

use std::time::Duration;

pub type Measured = anyhow::Result<Vec<Line>>;

/// Each is a table, in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Group {
    Avx2,
    OtherInstructions,
    Compositor,
    Weston,
    Neighbours,
}

#[derive(Clone, Copy)]
pub enum Unit {
    Seconds,
    Bytes,
    Count,
    /// A number that need not be whole.
    Plain,
}

#[derive(Clone, Copy)]
pub struct Figure(pub f64, pub Unit);

impl From<Duration> for Figure {
    fn from(time: Duration) -> Self {
        Self(time.as_secs_f64(), Unit::Seconds)
    }
}

impl From<u64> for Figure {
    fn from(count: u64) -> Self {
        Self(count as f64, Unit::Count)
    }
}

/// How our figure and the peer's make a result.
#[derive(Clone, Copy)]
pub enum Ratio {
    /// Theirs over ours.
    Speed,
    /// Ours over theirs.
    Cost,
    /// Ours over theirs, in hundredths.
    Percent,
}

/// For the result, or for our own figure where there is no peer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    None,
    AtLeast(f64),
    AtMost(f64),
}

pub struct Peer {
    pub name: String,
    pub figure: Figure,
    pub ratio: Ratio,
}

pub struct Line {
    pub group: Group,
    pub work: String,
    pub ours: Figure,
    /// Further figures of ours, each with words in which `{}` stands for it.
    pub notes: Vec<(&'static str, Figure)>,
    pub peer: Option<Peer>,
    pub target: Target,
}

impl Line {
    pub fn new(group: Group, work: impl Into<String>, ours: impl Into<Figure>) -> Self {
        Self { group, work: work.into(), ours: ours.into(), notes: Vec::new(), peer: None, target: Target::None }
    }

    pub fn beside(self, name: &str, figure: impl Into<Figure>, ratio: Ratio) -> Self {
        Self { peer: Some(Peer { name: name.into(), figure: figure.into(), ratio }), ..self }
    }

    pub fn note(mut self, words: &'static str, figure: impl Into<Figure>) -> Self {
        self.notes.push((words, figure.into()));
        self
    }

    pub fn must(self, target: Target) -> Self {
        Self { target, ..self }
    }
}
