use gst::glib;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Pipe(#[from] imagepipe_sdk::Error),
    #[error("cannot show the frame: {0}")]
    Frame(String),
}

impl Error {
    /// Whether the compositor has gone, or is not there.
    pub fn is_absence(&self) -> bool {
        matches!(self, Self::Pipe(error) if error.is_compositor_gone() || matches!(error, imagepipe_sdk::Error::Unreachable(_)))
    }

    pub fn to_message(&self) -> gst::ErrorMessage {
        match self {
            Self::Pipe(imagepipe_sdk::Error::Unreachable(_)) => {
                gst::error_msg!(gst::ResourceError::OpenWrite, ("{self}"))
            }
            Self::Pipe(_) => gst::error_msg!(gst::ResourceError::Write, ("{self}")),
            Self::Frame(_) => gst::error_msg!(gst::StreamError::Format, ("{self}")),
        }
    }
}

impl From<glib::BoolError> for Error {
    fn from(error: glib::BoolError) -> Self {
        Self::Frame(error.to_string())
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Pipe(error.into())
    }
}
