/// How a renderer reaches an image's memory, whether to draw from it or into it. The best comes first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Way {
    InPlace,
    GpuCopy,
    CpuCopy,
    /// It could not, for this reason, and drew the frame without the layer.
    LeftOut(String),
}

impl Way {
    /// As `imagepipe status` has it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::InPlace => "in-place",
            Self::GpuCopy => "gpu-copy",
            Self::CpuCopy => "cpu-copy",
            Self::LeftOut(_) => "left-out",
        }
    }
}
