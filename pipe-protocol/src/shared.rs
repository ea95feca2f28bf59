use crate::codec::{Dict, Reader, Value};
use crate::{Error, ImageFormat, MemoryKind, Modifier, Usage};

text_id! {
    /// The unguessable name of a shared image. Whoever has it can import the image.
    Mailbox
}

choice! {
    /// What an access scope is for. An image has many readers or one writer.
    pub enum AccessMode: str {
        /// Reading only.
        Read = "read",
        /// Writing, and reading too.
        Write = "write",
    }
}

/// What `CreateSharedImage` is asked for.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SharedImageDescription {
    /// Only an image made from an existing buffer may give `modifier`, `bytes_per_row`, `offset` or `planes`.
    pub format: ImageFormat,
    /// Everything that any holder will do with it. `Gpu`, `Video` and `Scanout` get a DMA-BUF where there are those.
    pub usage: Vec<Usage>,
    /// The kinds of new memory that will do.
    pub memory: Option<Vec<MemoryKind>>,
    /// The layouts of new memory that will do, best first. By default linear.
    pub modifiers: Option<Vec<Modifier>>,
    /// Whether it can be read before it is written. By default only an existing buffer can.
    pub initialized: Option<bool>,
    /// Marks the existing buffer as a graphics driver's opaque handle. Importers get this text back, to make sense
    /// of it with. The compositor can show only a Vulkan handle from its own GPU and driver.
    pub opaque: Option<String>,
}

impl SharedImageDescription {
    /// An image of this format, for this usage.
    pub fn new(format: ImageFormat, usage: impl Into<Vec<Usage>>) -> Self {
        Self { format, usage: usage.into(), ..Self::default() }
    }

    /// Sets the kinds of new memory that will do.
    #[must_use]
    pub fn memory(self, memory: impl Into<Vec<MemoryKind>>) -> Self {
        Self { memory: Some(memory.into()), ..self }
    }

    /// Sets the layouts of new memory that will do.
    #[must_use]
    pub fn modifiers(self, modifiers: impl Into<Vec<Modifier>>) -> Self {
        Self { modifiers: Some(modifiers.into()), ..self }
    }

    /// Sets whether it can be read before it is written.
    #[must_use]
    pub fn initialized(self, initialized: bool) -> Self {
        Self { initialized: Some(initialized), ..self }
    }

    /// Marks the existing buffer as a driver's opaque handle, which this text describes.
    #[must_use]
    pub fn opaque(self, description: impl Into<String>) -> Self {
        Self { opaque: Some(description.into()), ..self }
    }

    #[doc(hidden)]
    pub fn to_dict(&self) -> Dict<'static> {
        let mut dict = self.format.to_dict();
        dict.insert("usage", self.usage.to_variant());
        dict.extend(self.memory.as_ref().map(|memory| ("memory", memory.to_variant())));
        dict.extend(self.modifiers.as_ref().map(|modifiers| ("modifiers", modifiers.to_variant())));
        dict.extend(self.initialized.map(|initialized| ("initialized", initialized.into())));
        dict.extend(self.opaque.as_ref().map(|opaque| ("opaque", opaque.to_variant())));
        dict
    }

    #[doc(hidden)]
    pub fn from_dict(dict: &Dict<'_>) -> Result<Self, Error> {
        Reader::new(dict).read_all(|reader| {
            Ok(Self {
                format: ImageFormat::read(reader)?,
                usage: reader.required("usage")?,
                memory: reader.optional("memory")?,
                modifiers: reader.optional("modifiers")?,
                initialized: reader.optional("initialized")?,
                opaque: reader.optional("opaque")?,
            })
        })
    }
}

/// What a shared image is. None of it ever changes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SharedImageProperties {
    /// Every key is filled in, but for `bytes_per_row` and `offset`, which `planes` has, and sRGB's `primaries`
    /// and `transfer`. An opaque image has only what its creator gave.
    pub format: ImageFormat,
    /// All that it was made for.
    pub usage: Vec<Usage>,
    /// `None` for an opaque image.
    pub memory: Option<MemoryKind>,
    /// The size of all its descriptors together; 0 for an opaque image whose text does not give it.
    pub size_bytes: u64,
    /// What its creator said of its opaque handle.
    pub opaque: Option<String>,
}

#[doc(hidden)]
impl SharedImageProperties {
    pub fn new(description: SharedImageDescription, memory: Option<MemoryKind>, size_bytes: u64) -> Self {
        Self { format: description.format, usage: description.usage, memory, size_bytes, opaque: description.opaque }
    }

    pub fn to_dict(&self) -> Dict<'static> {
        let mut dict = self.format.to_dict();
        dict.extend([("usage", self.usage.to_variant()), ("size_bytes", self.size_bytes.into())]);
        dict.extend(self.memory.map(|memory| ("memory", memory.to_variant())));
        dict.extend(self.opaque.as_ref().map(|opaque| ("opaque", opaque.to_variant())));
        dict
    }

    pub fn from_dict(dict: &Dict<'_>) -> Result<Self, Error> {
        let mut reader = Reader::new(dict);
        Ok(Self {
            format: ImageFormat::read(&mut reader)?,
            usage: reader.required::<Vec<String>>("usage")?.iter().filter_map(|name| name.parse().ok()).collect(),
            memory: reader.optional("memory")?,
            size_bytes: reader.required("size_bytes")?,
            opaque: reader.optional("opaque")?,
        })
    }
}
