//! Describes the outputs to any client, and tells those that watch when the description changes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imagepipe_graphics::{Mode, RenderThread};
use imagepipe_protocol::{DeviceNode, Modifier, OutputDescription, PixelFormat};

use crate::ids::ClientId;
use crate::outbox::{Answer, Notice, Outbox};
use crate::output::Output;
use crate::request::OutputsCall;

pub struct Listing {
    outputs: Arc<[OutputDescription]>,
    /// Each with whether it has been told since it last asked. Once is enough, so one that does not read is not flooded.
    watchers: BTreeMap<ClientId, bool>,
    device: Option<DeviceNode>,
    render: RenderThread,
    outbox: Outbox,
}

impl Listing {
    pub fn new(device: Option<DeviceNode>, render: RenderThread, outbox: Outbox) -> Self {
        Self { outputs: Arc::default(), watchers: BTreeMap::new(), device, render, outbox }
    }

    pub fn serve(&mut self, client: ClientId, call: OutputsCall) -> Answer {
        match call {
            OutputsCall::List => {
                self.watchers.entry(client).and_modify(|is_told| *is_told = false);
                return Answer::Outputs(self.outputs.clone());
            }
            OutputsCall::Watch(true) => _ = self.watchers.insert(client, false),
            OutputsCall::Watch(false) => self.remove_client(client),
        }
        Answer::Done
    }

    pub fn remove_client(&mut self, client: ClientId) {
        self.watchers.remove(&client);
    }

    /// Call it when the outputs or the renderer may have changed.
    pub fn update<'a>(&mut self, outputs: impl Iterator<Item = &'a Output>) {
        let linear = PixelFormat::ALL.iter().map(|&format| (format, Modifier::LINEAR));
        let formats = linear.chain(self.render.info().sampled_formats.iter().copied()).collect();
        let outputs: Arc<[_]> = outputs.map(|output| self.describe(output, &formats)).collect();
        if outputs != self.outputs {
            self.outputs = outputs;
            for (&client, is_told) in self.watchers.iter_mut().filter(|(_, is_told)| !**is_told) {
                *is_told = true;
                self.outbox.push(Notice::OutputsChanged(client));
            }
        }
    }

    fn describe(&self, output: &Output, formats: &BTreeSet<(PixelFormat, Modifier)>) -> OutputDescription {
        let (info, view, size) = (&output.info, output.view(), output.size());
        let narrow = |edge: i64| edge.try_into().unwrap_or(i32::MAX);
        let mut it = OutputDescription::new(info.name.clone());
        (it.position, it.size) = ((narrow(output.area.left), narrow(output.area.top)), (size.width, size.height));
        (it.interval, it.power) = (info.interval, info.power);
        (it.rotation, it.mirror, it.background) = (view.rotation, view.mirror.clone(), view.backdrop.color());
        it.mode = Mode::new(info.size, info.interval).to_string();
        for mode in info.modes.iter().map(|&(size, interval)| Mode::new(size, interval).to_string()) {
            it.modes.extend((!it.modes.contains(&mode)).then_some(mode));
        }
        it.formats = formats.iter().copied().collect();
        // Any image may have to be composited.
        it.scanout_formats = info.scanout_formats.iter().copied().filter(|layout| formats.contains(layout)).collect();
        it.device.clone_from(&self.device);
        it
    }
}
