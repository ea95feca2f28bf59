//! Which connectors the configuration and the command line would have lit, and how. It does no I/O.

#![forbid(unsafe_code)]

use imagepipe_graphics::Mode;
use tracing::warn;

use crate::card::{Connector, DisplayMode};
use crate::options::{Options, OutputOptions};
use crate::routing;

pub struct Wishes {
    options: Options,
    /// Every display connector, as of the last probe.
    names: Vec<String>,
    /// The connectors that have been plugged in, in that order, which is how `options.modes` finds them again.
    seen: Vec<String>,
}

impl Wishes {
    pub fn new(options: Options) -> Self {
        Self { options, names: Vec::new(), seen: Vec::new() }
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Takes note of a probe, and returns the connectors to light.
    pub fn choose(&mut self, connectors: &[Connector]) -> Vec<Connector> {
        let displays = connectors.iter().filter(|connector| connector.is_display);
        let names: Vec<_> = displays.clone().map(|connector| connector.name.clone()).collect();
        let is_first_probe = self.names.is_empty();
        for settings in self.options.outputs.iter().filter(|_| is_first_probe) {
            if !names.iter().any(|name| name.eq_ignore_ascii_case(&settings.name)) {
                warn!("the configuration has an output {}, but the device's are {}", settings.name, names.join(", "));
            }
        }
        self.names = names;
        let is_off = |connector: &Connector| self.settings(connector).is_some_and(|settings| settings.off);
        let mut wanted: Vec<_> = displays.filter(|c| !c.modes.is_empty() && !is_off(c)).cloned().collect();
        if wanted.iter().any(|connector| !connector.is_doubtful) {
            wanted.retain(|connector| !connector.is_doubtful || self.settings(connector).is_some());
        }
        for connector in &wanted {
            if !self.seen.contains(&connector.name) {
                self.seen.push(connector.name.clone());
            }
        }
        wanted
    }

    /// Best first, and at least one for a connector that was chosen.
    pub fn modes(&self, connector: &Connector) -> Vec<DisplayMode> {
        routing::modes_to_try(connector, self.mode(connector))
    }

    pub fn adaptive_sync(&self, connector: &Connector) -> bool {
        self.settings(connector).is_some_and(|settings| settings.adaptive_sync)
    }

    pub fn warn_of_unmet(&self, connector: &Connector) {
        let name = &connector.name;
        let missing = self.mode(connector).filter(|&mode| routing::find_mode(connector, mode).is_none());
        if let Some(Mode { size, hertz }) = missing {
            let hertz = hertz.map(|hertz| format!("@{hertz}")).unwrap_or_default();
            let offered = connector.modes.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
            warn!(
                "{name} has no mode {}x{}{hertz}, so it gets its preferred one. It has {offered}",
                size.width, size.height
            );
        }
        if self.adaptive_sync(connector) && !connector.adaptive_sync {
            warn!("{name} does not offer adaptive sync, so its rate is fixed");
        }
    }

    fn settings(&self, connector: &Connector) -> Option<&OutputOptions> {
        self.options.outputs.iter().find(|settings| settings.name.eq_ignore_ascii_case(&connector.name))
    }

    fn mode(&self, connector: &Connector) -> Option<Mode> {
        let by_order = self.seen.iter().zip(&self.options.modes).find(|(seen, _)| **seen == connector.name);
        by_order.map(|(_, mode)| *mode).or_else(|| self.settings(connector)?.mode)
    }
}
