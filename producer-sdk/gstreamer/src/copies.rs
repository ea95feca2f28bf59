use std::sync::Arc;

use gst::prelude::*;
use gst_video::{VideoCapsBuilder, VideoInfo};
use imagepipe_sdk::Connection;

use crate::error::{Error, Result};
use crate::pool::{Pool, allocate};

/// Buffers to copy frames into. None exists until one is wanted.
pub struct Copies {
    connection: Arc<Connection>,
    pool: Option<(gst::Caps, Pool)>,
}

impl Copies {
    pub fn new(connection: Arc<Connection>) -> Self {
        Self { connection, pool: None }
    }

    pub fn acquire(&mut self, info: &VideoInfo) -> Result<gst::Buffer> {
        let sized = VideoCapsBuilder::new().width(info.width() as i32).height(info.height() as i32);
        let caps = sized.format(info.format()).framerate((0, 1).into()).build();
        if self.pool.as_ref().is_some_and(|(known, _)| *known != caps) {
            self.clear();
        }
        let (_, pool) = match &mut self.pool {
            Some(current) => current,
            none => {
                let connection = self.connection.clone();
                let pool = Pool::new(move |size| allocate(&connection, size).ok()?);
                pool.configure(&caps, 0, true)?;
                pool.set_active(true)?;
                none.insert((caps, pool))
            }
        };
        pool.acquire_buffer(None).map_err(|_| Error::Frame("there is no memory to copy it into".into()))
    }

    pub fn clear(&mut self) {
        if let Some((_, pool)) = self.pool.take() {
            let _ = pool.set_active(false);
        }
    }
}

impl Drop for Copies {
    fn drop(&mut self) {
        self.clear();
    }
}
