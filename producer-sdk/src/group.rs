use rustix::rand::{GetRandomFlags, getrandom};

use crate::{Error, Group, Result};

/// A group of this many presents, with a name that nobody can guess. Make a new one for each change. Another process
/// joins it with [`Group::new`].
pub fn new_group(members: u32) -> Result<Group> {
    let mut bytes = [0; 16];
    rustix::io::retry_on_intr(|| getrandom(&mut bytes, GetRandomFlags::empty())).map_err(Error::os)?;
    Ok(Group::new(format!("{:032x}", u128::from_ne_bytes(bytes)), members))
}
