//! What the configuration and clients have asked of each output's picture, and where the outputs lie as a result. It is
//! kept by name, so it outlasts unplugging.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use imagepipe_graphics::{Image, Orientation, Rect, RenderThread};
use imagepipe_protocol::{Error, ErrorKind, OutputChanges, Rotation};

use crate::backdrop::Backdrop;
use crate::config::{Config, check_mirror};
use crate::output::{Output, View};

/// Pictures, each with the name of its output.
pub type Splashes = Vec<(String, Arc<Image>)>;

#[derive(Clone, Default)]
struct Settings {
    position: Option<(i32, i32)>,
    rotation: Option<Rotation>,
    mirror: Option<String>,
    backdrop: Backdrop,
}

pub struct Arrangement {
    /// By names in lower case.
    settings: BTreeMap<String, Settings>,
    render: RenderThread,
}

impl Arrangement {
    pub fn new(config: &Config, splashes: Splashes, render: RenderThread) -> io::Result<Self> {
        let mut this = Self { settings: BTreeMap::new(), render };
        for output in &config.outputs {
            this.change(output.name(), &output.picture_changes()).map_err(io::Error::other)?;
        }
        for (name, picture) in splashes {
            this.settings.entry(name.to_ascii_lowercase()).or_default().backdrop.set_splash(picture, &this.render);
        }
        Ok(this)
    }

    fn of(&self, name: &str) -> Settings {
        self.settings.get(&name.to_ascii_lowercase()).cloned().unwrap_or_default()
    }

    pub fn check(&self, name: &str, changes: &OutputChanges) -> Result<(), Error> {
        let original = changes.mirror.as_deref().unwrap_or_default();
        check_mirror(name, original, |other| self.of(other).mirror)
            .map_err(|why| ErrorKind::InvalidArgument.because(why))
    }

    /// Takes all but the power and the mode, which are the back end's. After an error nothing has changed.
    pub fn change(&mut self, name: &str, changes: &OutputChanges) -> Result<(), Error> {
        self.check(name, changes)?;
        let mut settings = self.of(name);
        if let Some(color) = changes.background {
            let failed = |error| ErrorKind::Failed.because(format!("cannot make the background: {error}"));
            settings.backdrop.set_color(color, &self.render).map_err(failed)?;
        }
        settings.position = changes.position.or(settings.position);
        settings.rotation = changes.rotation.or(settings.rotation);
        settings.mirror = changes.mirror.clone().or(settings.mirror).filter(|original| !original.is_empty());
        self.settings.insert(name.to_ascii_lowercase(), settings);
        Ok(())
    }

    /// Puts each output where it was told to be, the rest in a row to the right of those, and mirrors on their originals.
    pub fn arrange(&self, outputs: &mut [Output]) {
        let originals: Vec<Option<usize>> = outputs.iter().map(|output| self.original(output, outputs)).collect();
        let settings: Vec<Settings> = outputs.iter().map(|output| self.of(&output.info.name)).collect();
        let rotation = |index: usize| settings[index].rotation.unwrap_or(outputs[index].info.mounting);
        let mut areas = vec![Rect::default(); outputs.len()];
        let mut place = |index: usize, x, y| {
            areas[index] = Rect::new(x, y, Orientation::from(rotation(index)).size(outputs[index].info.size));
            areas[index].right
        };
        let own = (0..outputs.len()).filter(|&index| originals[index].is_none());
        let placed =
            own.clone().filter_map(|index| settings[index].position.map(|(x, y)| place(index, x.into(), y.into())));
        let mut right = placed.max().unwrap_or(0);
        for index in own.filter(|&index| settings[index].position.is_none()) {
            right = place(index, right, 0);
        }
        let views = originals.iter().enumerate().map(|(index, original)| {
            let shown = original.unwrap_or(index);
            let mirror = original.map(|original| outputs[original].info.name.clone());
            (areas[shown], View { rotation: rotation(index), mirror, backdrop: settings[shown].backdrop.clone() })
        });
        let views: Vec<_> = views.collect();
        outputs.iter_mut().zip(views).for_each(|(output, (area, view))| output.place(area, view));
    }

    /// The output whose picture this one shows, through any others that mirror. One that is unplugged is passed over.
    fn original(&self, output: &Output, outputs: &[Output]) -> Option<usize> {
        let chain = std::iter::successors(self.of(&output.info.name).mirror, |name| self.of(name).mirror);
        chain.filter_map(|name| outputs.iter().position(|other| other.info.name.eq_ignore_ascii_case(&name))).last()
    }
}
