use crate::{Group, Result};

/// A group of this many presents, with a name that nobody can guess. Make a new one for each change. Another process
/// joins it with [`Group::new`].
pub fn new_group(members: u32) -> Result<Group> {
    Ok(Group::new(imagepipe_os::unguessable(), members))
}
