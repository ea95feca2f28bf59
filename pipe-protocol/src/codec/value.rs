use std::time::Duration;

use zbus::{Array, Signature, Structure, Variant};

use crate::time::nanos;
use crate::{Modifier, PixelFormat, Plane, Region, Time};

/// Why a variant is not a value of the wanted type.
#[derive(Debug)]
pub enum Mismatch {
    Type,
    /// An integer that the wanted type cannot hold.
    Range(i128),
    /// The type is right, but the value is not allowed.
    Value(String),
}

/// What can be a value in an `a{sv}`. Unlike zbus's conversions, it takes an integer of any type that holds the value.
pub trait Value: Sized {
    fn signature() -> String;
    fn to_variant(&self) -> Variant<'static>;
    fn from_variant(variant: &Variant<'_>) -> Result<Self, Mismatch>;
}

pub fn integer(variant: &Variant<'_>) -> Option<i128> {
    Some(match *variant {
        Variant::U8(value) => value.into(),
        Variant::I16(value) => value.into(),
        Variant::U16(value) => value.into(),
        Variant::I32(value) => value.into(),
        Variant::U32(value) => value.into(),
        Variant::I64(value) => value.into(),
        Variant::U64(value) => value.into(),
        _ => return None,
    })
}

macro_rules! values {
    ($($type:ty, $signature:expr, |$this:ident| $to:expr, |$variant:ident| $from:expr;)*) => {$(
        impl Value for $type {
            fn signature() -> String {
                $signature.into()
            }

            fn to_variant(&self) -> Variant<'static> {
                let $this = self;
                $to.into()
            }

            fn from_variant($variant: &Variant<'_>) -> Result<Self, Mismatch> {
                $from
            }
        }
    )*};
}

pub fn narrow<T: TryFrom<i128>>(variant: &Variant<'_>) -> Result<T, Mismatch> {
    let value = integer(variant).ok_or(Mismatch::Type)?;
    T::try_from(value).map_err(|_| Mismatch::Range(value))
}

pub fn fields<'a, const N: usize>(variant: &'a Variant<'a>) -> Result<&'a [Variant<'a>; N], Mismatch> {
    match variant {
        Variant::Structure(structure) => structure.fields().try_into().map_err(|_| Mismatch::Type),
        _ => Err(Mismatch::Type),
    }
}

values! {
    u32, "u", |this| *this, |variant| narrow(variant);
    i32, "i", |this| *this, |variant| narrow(variant);
    u64, "t", |this| *this, |variant| narrow(variant);
    Time, "t", |this| this.as_nanos(), |variant| narrow(variant).map(Time::from_nanos);
    Duration, "t", |this| nanos(*this), |variant| narrow(variant).map(Duration::from_nanos);
    PixelFormat, "u", |this| this.0, |variant| narrow(variant).map(PixelFormat);
    Modifier, "t", |this| this.0, |variant| narrow(variant).map(Modifier);
    bool, "b", |this| *this, |variant| if let Variant::Bool(value) = variant { Ok(*value) } else { Err(Mismatch::Type) };
    f64, "d", |this| *this, |variant| if let Variant::F64(value) = variant { Ok(*value) } else { Err(Mismatch::Type) };
    String, "s", |this| this.clone(), |variant| match variant {
        Variant::Str(text) => Ok(text.as_str().to_owned()),
        _ => Err(Mismatch::Type),
    };
    Plane, "(uu)", |this| (this.offset, this.stride), |variant| {
        Value::from_variant(variant).map(|(offset, stride)| Plane { offset, stride })
    };
    Region, "(uuuu)", |this| (this.x, this.y, this.width, this.height), |variant| {
        let [x, y, width, height] = fields(variant)?;
        Ok(Region::new(narrow(x)?, narrow(y)?, narrow(width)?, narrow(height)?))
    };
}

impl<A: Value, B: Value> Value for (A, B) {
    fn signature() -> String {
        format!("({}{})", A::signature(), B::signature())
    }

    fn to_variant(&self) -> Variant<'static> {
        let pair = Structure::builder().append_field(self.0.to_variant()).append_field(self.1.to_variant());
        pair.build().expect("a pair is not empty").into()
    }

    fn from_variant(variant: &Variant<'_>) -> Result<Self, Mismatch> {
        let [first, second] = fields(variant)?;
        Ok((A::from_variant(first)?, B::from_variant(second)?))
    }
}

impl<T: Value> Value for Vec<T> {
    fn signature() -> String {
        format!("a{}", T::signature())
    }

    fn to_variant(&self) -> Variant<'static> {
        let signature: Signature = T::signature().parse().expect("signatures are written in this module");
        let mut array = Array::new(&signature);
        for item in self {
            array.append(item.to_variant()).expect("each item has the signature of its type");
        }
        array.into()
    }

    fn from_variant(variant: &Variant<'_>) -> Result<Self, Mismatch> {
        match variant {
            Variant::Array(items) => items.inner().iter().map(T::from_variant).collect(),
            _ => Err(Mismatch::Type),
        }
    }
}
