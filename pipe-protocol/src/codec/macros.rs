/// An enum whose variants travel as numbers or as strings.
macro_rules! choice {
    ($(#[$doc:meta])* pub enum $name:ident: u32 { $($(#[$item_doc:meta])* $item:ident = $code:literal,)* }) => {
        choice!(@common $(#[$doc])* $name, u32, u32, $($(#[$item_doc])* $item = $code,)*);
    };
    ($(#[$doc:meta])* pub enum $name:ident: str { $($(#[$item_doc:meta])* $item:ident = $code:literal,)* }) => {
        choice!(@common $(#[$doc])* $name, &'static str, String, $($(#[$item_doc])* $item = $code,)*);
    };
    (@common $(#[$doc:meta])* $name:ident, $code_type:ty, $wire_type:ty,
        $($(#[$item_doc:meta])* $item:ident = $code:literal,)*) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$item_doc])* $item,)*
        }

        impl $name {
            /// Every value that this version knows.
            pub const ALL: &[Self] = &[$(Self::$item,)*];

            /// The value on the wire.
            pub fn code(self) -> $code_type {
                match self {
                    $(Self::$item => $code,)*
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.code().fmt(f)
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                Self::ALL.iter().copied().find(|item| item.to_string() == text).ok_or_else(|| {
                    let (text, allowed) = ($crate::codec::quote(text), $crate::codec::list(Self::ALL));
                    $crate::ErrorKind::InvalidArgument.because(format!("{text} is not one of {allowed}"))
                })
            }
        }

        impl $crate::codec::Value for $name {
            fn signature() -> String {
                <$wire_type as $crate::codec::Value>::signature()
            }

            fn to_variant(&self) -> zbus::Variant<'static> {
                self.code().into()
            }

            fn from_variant(variant: &zbus::Variant<'_>) -> Result<Self, $crate::codec::Mismatch> {
                let code = <$wire_type as $crate::codec::Value>::from_variant(variant)?;
                code.to_string().parse().map_err(|error: $crate::Error| $crate::codec::Mismatch::Value(error.message))
            }
        }
    };
}

/// A struct of optional fields that travels as an `a{sv}` with the fields' names as keys, and a setter for each.
/// `into` before a type makes its setter take anything that converts to it.
macro_rules! dictionary {
    ($(#[$doc:meta])* pub struct $name:ident, bad values are $kind:ident { $($fields:tt)* }) => {
        dictionary!(@field [$(#[$doc])* $name $kind] [] $($fields)*);
    };
    (@field $head:tt [$($done:tt)*] $(#[$doc:meta])* $field:ident: into $type:ty, $($rest:tt)*) => {
        dictionary!(@field $head [$($done)* ($(#[$doc])* $field, $type, impl Into<$type>)] $($rest)*);
    };
    (@field $head:tt [$($done:tt)*] $(#[$doc:meta])* $field:ident: $type:ty, $($rest:tt)*) => {
        dictionary!(@field $head [$($done)* ($(#[$doc])* $field, $type, $type)] $($rest)*);
    };
    (@field [$(#[$doc:meta])* $name:ident $kind:ident]
        [$(($(#[$field_doc:meta])* $field:ident, $type:ty, $argument:ty))*]) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_doc])* pub $field: Option<$type>,)*
        }

        impl $name {
            $(
                $(#[$field_doc])*
                #[must_use]
                pub fn $field(mut self, $field: $argument) -> Self {
                    self.$field = Some($field.into());
                    self
                }
            )*

            #[doc(hidden)]
            pub fn to_dict(&self) -> $crate::codec::Dict<'static> {
                let mut dict = $crate::codec::Dict::new();
                $(if let Some(value) = &self.$field {
                    dict.insert(stringify!($field), $crate::codec::Value::to_variant(value));
                })*
                dict
            }

            /// Takes this struct's keys and leaves the others.
            #[doc(hidden)]
            pub fn read(reader: &mut $crate::codec::Reader<'_>) -> Result<Self, $crate::Error> {
                Ok(Self { $($field: reader.optional_as(stringify!($field), $crate::ErrorKind::$kind)?,)* })
            }

            /// Refuses unknown keys.
            #[doc(hidden)]
            pub fn from_dict(dict: &$crate::codec::Dict<'_>) -> Result<Self, $crate::Error> {
                $crate::codec::Reader::new(dict).read_all(Self::read)
            }
        }

        impl $crate::codec::Value for $name {
            fn signature() -> String {
                "a{sv}".into()
            }

            fn to_variant(&self) -> zbus::Variant<'static> {
                self.to_dict().into()
            }

            fn from_variant(variant: &zbus::Variant<'_>) -> Result<Self, $crate::codec::Mismatch> {
                let reader = $crate::codec::Reader::nested(variant).ok_or($crate::codec::Mismatch::Type)?;
                reader.read_all(Self::read).map_err(|error| $crate::codec::Mismatch::Value(error.message))
            }
        }
    };
}

/// A name that travels as a string.
macro_rules! text_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub struct $name(String);

        impl $name {
            /// The text to hand over.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl From<String> for $name {
            fn from(text: String) -> Self {
                Self(text)
            }
        }

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.to_owned())
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}
