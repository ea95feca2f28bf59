use ash::prelude::VkResult;
use ash::vk;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The driver was not asked, since it cannot be trusted with this.
    #[error("{0}")]
    Refused(String),
    /// The driver or the kernel was asked, and failed.
    #[error("{0}")]
    Failed(String),
    /// The device is of no more use.
    #[error("{0}")]
    Lost(String),
}

impl Error {
    /// The reason, if another way is worth trying.
    pub fn unless_lost(self) -> Result<String> {
        match self {
            Self::Refused(reason) | Self::Failed(reason) => Ok(reason),
            Self::Lost(_) => Err(self),
        }
    }
}

pub fn refuse<T>(reason: impl Into<String>) -> Result<T> {
    Err(Error::Refused(reason.into()))
}

pub trait Doing<T> {
    /// Names what failed, as in "cannot `action`".
    fn doing(self, action: &str) -> Result<T>;
}

impl<T> Doing<T> for VkResult<T> {
    fn doing(self, action: &str) -> Result<T> {
        self.map_err(|error| {
            let kind = if error == vk::Result::ERROR_DEVICE_LOST { Error::Lost } else { Error::Failed };
            kind(format!("the GPU driver cannot {action}: {error:?}"))
        })
    }
}

impl<T> Doing<T> for std::io::Result<T> {
    fn doing(self, action: &str) -> Result<T> {
        self.map_err(|error| Error::Failed(format!("cannot {action}: {error}")))
    }
}
