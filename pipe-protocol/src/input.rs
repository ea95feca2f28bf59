use crate::codec::{Dict, Reader, Value, list, quote};
use crate::{Error, ErrorKind, Time};

/// Linux's `KEY_MAX`.
const HIGHEST_CODE: u32 = 0x2ff;
/// Further than any output or layer reaches.
const FARTHEST: f64 = u32::MAX as f64;
const INJECTED_TYPES: &[&str] = &[
    "touch-down",
    "touch-move",
    "touch-up",
    "touch-cancel",
    "pointer-move",
    "button-down",
    "button-up",
    "scroll",
    "key-down",
    "key-up",
];

/// Something that a finger, the pointer or a key does.
///
/// A `position` that is injected is a point of the output, as a capture shows it. One that is received is in the coded
/// pixels of the pipe's image, and may lie outside it during a drag. Pixel (0, 0) spans 0 to 1. An `id` tells a finger
/// from the others that are down, and a `code` is Linux's, from `input-event-codes.h`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Input {
    TouchDown {
        id: u32,
        position: (f64, f64),
    },
    TouchMove {
        id: u32,
        position: (f64, f64),
    },
    TouchUp {
        id: u32,
    },
    /// The touch is over, and should have no effect.
    TouchCancel {
        id: u32,
    },
    /// The first one also means that the pointer has entered.
    PointerMove {
        position: (f64, f64),
    },
    /// The left, right and middle buttons are 272, 273 and 274.
    ButtonDown {
        code: u32,
    },
    ButtonUp {
        code: u32,
    },
    /// To the right and down. A wheel's notch is usually 15.
    Scroll {
        delta: (f64, f64),
    },
    /// It does not repeat while the key is held.
    KeyDown {
        code: u32,
    },
    KeyUp {
        code: u32,
    },
    /// It cannot be injected.
    PointerLeave,
    /// The keys come to this pipe from now on. It cannot be injected.
    FocusIn,
    /// The keys go elsewhere, and those that were down count as up. It cannot be injected.
    FocusOut,
}

/// What a pipe is told of input that its layer takes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct InputEvent {
    /// What happened.
    pub input: Input,
    /// When, on the compositor's clock.
    pub time: Time,
}

#[doc(hidden)]
impl Input {
    /// Whether a later one of the same finger or pointer makes it needless.
    pub fn is_move(self) -> bool {
        matches!(self, Self::TouchMove { .. } | Self::PointerMove { .. })
    }

    pub fn position_mut(&mut self) -> Option<&mut (f64, f64)> {
        match self {
            Self::TouchDown { position, .. } | Self::TouchMove { position, .. } | Self::PointerMove { position } => {
                Some(position)
            }
            _ => None,
        }
    }

    pub fn to_dict(self) -> Dict<'static> {
        let (kind, values) = match self {
            Self::TouchDown { id, position } => ("touch-down", vec![("id", id.into()), point(position)]),
            Self::TouchMove { id, position } => ("touch-move", vec![("id", id.into()), point(position)]),
            Self::TouchUp { id } => ("touch-up", vec![("id", id.into())]),
            Self::TouchCancel { id } => ("touch-cancel", vec![("id", id.into())]),
            Self::PointerMove { position } => ("pointer-move", vec![point(position)]),
            Self::ButtonDown { code } => ("button-down", vec![("code", code.into())]),
            Self::ButtonUp { code } => ("button-up", vec![("code", code.into())]),
            Self::Scroll { delta } => ("scroll", vec![("delta", delta.to_variant())]),
            Self::KeyDown { code } => ("key-down", vec![("code", code.into())]),
            Self::KeyUp { code } => ("key-up", vec![("code", code.into())]),
            Self::PointerLeave => ("pointer-leave", Vec::new()),
            Self::FocusIn => ("focus-in", Vec::new()),
            Self::FocusOut => ("focus-out", Vec::new()),
        };
        values.into_iter().chain([("type", kind.into())]).collect()
    }

    /// The argument of `Inject`: the input, and its output's name.
    pub fn from_injection(dict: &Dict<'_>) -> Result<(Self, String), Error> {
        let mut reader = Reader::new(dict);
        let (fields, output) = (Fields::read(&mut reader)?, reader.optional("output")?);
        reader.finish()?;
        fields.check_injection()?;
        Ok((fields.to_input()?.expect("its type was checked"), output.unwrap_or_default()))
    }
}

#[doc(hidden)]
impl InputEvent {
    pub fn new(input: Input, time: Time) -> Self {
        Self { input, time }
    }

    pub fn to_dict(self) -> Dict<'static> {
        let mut dict = self.input.to_dict();
        dict.insert("time", self.time.to_variant());
        dict
    }

    /// `None` for a type that a later compositor has added.
    pub fn from_dict(dict: &Dict<'_>) -> Result<Option<Self>, Error> {
        let mut reader = Reader::new(dict);
        let (input, time) = (Fields::read(&mut reader)?.to_input()?, reader.required("time")?);
        Ok(input.map(|input| Self { input, time }))
    }
}

fn point(position: (f64, f64)) -> (&'static str, zbus::Variant<'static>) {
    ("position", position.to_variant())
}

/// The keys that `Inject` and `Event` share.
struct Fields {
    kind: Option<String>,
    position: Option<(f64, f64)>,
    id: Option<u32>,
    code: Option<u32>,
    delta: Option<(f64, f64)>,
}

impl Fields {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        Ok(Self {
            kind: reader.optional("type")?,
            position: reader.optional("position")?,
            id: reader.optional("id")?,
            code: reader.optional("code")?,
            delta: reader.optional("delta")?,
        })
    }

    fn kind(&self) -> Result<&str, Error> {
        self.kind.as_deref().ok_or_else(|| ErrorKind::InvalidArgument.because("type is required"))
    }

    fn check_injection(&self) -> Result<(), Error> {
        let invalid = |message: String| Err(ErrorKind::InvalidArgument.because(message));
        let kind = self.kind()?;
        if !INJECTED_TYPES.contains(&kind) {
            return invalid(format!("type: {} is not one of {}", quote(kind), list(INJECTED_TYPES)));
        }
        for (key, pair) in [("position", self.position), ("delta", self.delta)] {
            if let Some(pair) = pair.filter(|(x, y)| !(x.abs() <= FARTHEST && y.abs() <= FARTHEST)) {
                return invalid(format!("{key} must be two numbers from -{FARTHEST} to {FARTHEST}, not {pair:?}"));
            }
        }
        match self.code {
            Some(code) if code > HIGHEST_CODE => invalid(format!("code is {code}; Linux's highest is {HIGHEST_CODE}")),
            _ => Ok(()),
        }
    }

    fn to_input(&self) -> Result<Option<Input>, Error> {
        let (kind, id) = (self.kind()?, self.id.unwrap_or(0));
        let missing = |key: &str| ErrorKind::InvalidArgument.because(format!("{key} is required for {kind}"));
        let position = || self.position.ok_or_else(|| missing("position"));
        let code = || self.code.ok_or_else(|| missing("code"));
        Ok(Some(match kind {
            "touch-down" => Input::TouchDown { id, position: position()? },
            "touch-move" => Input::TouchMove { id, position: position()? },
            "touch-up" => Input::TouchUp { id },
            "touch-cancel" => Input::TouchCancel { id },
            "pointer-move" => Input::PointerMove { position: position()? },
            "button-down" => Input::ButtonDown { code: code()? },
            "button-up" => Input::ButtonUp { code: code()? },
            "scroll" => Input::Scroll { delta: self.delta.ok_or_else(|| missing("delta"))? },
            "key-down" => Input::KeyDown { code: code()? },
            "key-up" => Input::KeyUp { code: code()? },
            "pointer-leave" => Input::PointerLeave,
            "focus-in" => Input::FocusIn,
            "focus-out" => Input::FocusOut,
            _ => return Ok(None),
        }))
    }
}
