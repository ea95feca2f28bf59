use imagepipe_sdk::{Connection, LayerChanges, Result};

/// Makes the bridge's connections.
#[derive(Clone)]
pub struct Dialler {
    pub address: Option<String>,
    /// What all of its layers have in common.
    pub layer: LayerChanges,
}

impl Dialler {
    pub fn connect(&self) -> Result<Connection> {
        let connection = self.address.as_deref().map_or_else(Connection::connect, Connection::connect_to_address)?;
        connection.configure(&self.layer)?;
        Ok(connection)
    }
}
