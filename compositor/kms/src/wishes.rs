//! Which connectors the configuration, the command line and clients would have lit, and how. It does no I/O.

#![forbid(unsafe_code)]

use std::collections::HashMap;

use imagepipe_graphics::{Mode, OutputInfo, ScreenChange};
use tracing::warn;

use crate::card::{Connector, DisplayMode};
use crate::options::{Options, OutputOptions};
use crate::routing;

pub struct Wishes {
    options: Options,
    /// Every display connector, as of the last probe.
    names: Vec<String>,
    /// The connectors that have been plugged in, as each last was. `options.modes` finds them again by their order.
    seen: Vec<Connector>,
    /// Those of them that were at the last probe.
    plugged: Vec<String>,
    /// What clients have asked for, by name.
    changes: HashMap<String, ScreenChange>,
}

impl Wishes {
    pub fn new(options: Options) -> Self {
        Self { options, names: Vec::new(), seen: Vec::new(), plugged: Vec::new(), changes: HashMap::new() }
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
            match self.seen.iter_mut().find(|seen| seen.name == connector.name) {
                Some(seen) => seen.clone_from(connector),
                None => self.seen.push(connector.clone()),
            }
        }
        self.plugged = wanted.iter().map(|connector| connector.name.clone()).collect();
        wanted.retain(|connector| self.has_power(connector));
        wanted
    }

    /// As it was when it was last plugged in.
    pub fn connector(&self, name: &str) -> Option<&Connector> {
        self.seen.iter().find(|seen| seen.name == name)
    }

    pub fn would_light(&self, connector: &Connector) -> bool {
        self.plugged.contains(&connector.name) && self.has_power(connector)
    }

    fn has_power(&self, connector: &Connector) -> bool {
        self.changed(&connector.name).power.or(self.settings(connector).map(|settings| settings.power)).unwrap_or(true)
    }

    /// The outputs without power. Many a screen seems to be unplugged while it sleeps, so that is not looked at.
    pub fn asleep(&self) -> impl Iterator<Item = OutputInfo> {
        self.seen.iter().filter(|connector| !self.has_power(connector)).map(|connector| {
            let DisplayMode { size, interval, .. } = self.modes(connector)[0];
            let plain = OutputInfo::new(connector.name.clone(), size, interval);
            OutputInfo { power: false, mounting: connector.rotation, modes: connector.offered(), ..plain }
        })
    }

    pub fn changed(&self, name: &str) -> ScreenChange {
        self.changes.get(name).copied().unwrap_or_default()
    }

    pub fn change(&mut self, name: &str, change: ScreenChange) {
        self.changes.insert(name.into(), change);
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
        if let Some(Err(reason)) = self.mode(connector).map(|mode| routing::find_mode(connector, mode)) {
            warn!("{reason}. It gets its preferred one");
        }
        if self.adaptive_sync(connector) && !connector.adaptive_sync {
            warn!("{name} does not offer adaptive sync, so its rate is fixed");
        }
    }

    fn settings(&self, connector: &Connector) -> Option<&OutputOptions> {
        self.options.outputs.iter().find(|settings| settings.name.eq_ignore_ascii_case(&connector.name))
    }

    fn mode(&self, connector: &Connector) -> Option<Mode> {
        let by_order = self.seen.iter().zip(&self.options.modes).find(|(seen, _)| seen.name == connector.name);
        let at_the_start = || by_order.map(|(_, mode)| *mode).or_else(|| self.settings(connector)?.mode);
        self.changed(&connector.name).mode.or_else(at_the_start)
    }
}
