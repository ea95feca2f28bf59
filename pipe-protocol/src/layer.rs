use std::time::Duration;

use crate::Region;

choice! {
    /// A clockwise turn, made after the image's flips.
    pub enum Rotation: u32 {
        /// Upright.
        None = 0,
        /// A quarter turn.
        Clockwise90 = 90,
        /// A half turn.
        Clockwise180 = 180,
        /// Three quarter turns.
        Clockwise270 = 270,
    }
}

choice! {
    /// How a scaled image is sampled.
    pub enum Filter: str {
        /// Between the four nearest pixels.
        Linear = "linear",
        /// The nearest pixel.
        Nearest = "nearest",
        /// As `Linear` down to half size. Below that every pixel of the image counts, so nothing aliases.
        Smooth = "smooth",
    }
}

choice! {
    /// How an image meets its layer's box: `size`, or else the output.
    pub enum Scaling: str {
        /// Stretched to the box.
        Fill = "fill",
        /// Fitted inside the box and centred. Nothing is drawn in the rest.
        Contain = "contain",
        /// Large enough to fill the box, centred, and cut to it.
        Cover = "cover",
    }
}

choice! {
    /// A kind of input that a layer can take.
    pub enum InputKind: str {
        /// Fingers on a touch screen.
        Touch = "touch",
        /// A mouse, with its buttons and wheel.
        Pointer = "pointer",
        /// A keyboard.
        Keys = "keys",
    }
}

dictionary! {
    /// Changes to where a pipe's image goes. Whatever is left out keeps its value.
    pub struct LayerChanges, bad values are InvalidArgument {
        /// What `status` and the log call the pipe.
        name: into String,
        /// The output that the layer is placed on and paced by. Empty means the first.
        output: into String,
        /// The top left corner, from the output's. Without `size`, the image keeps its own size.
        position: (i32, i32),
        /// The size on screen. Without `position`, the layer is centred.
        size: (u32, u32),
        /// `true` forgets earlier `position`, `size` and `scaling`, so that the image is centred and fitted again.
        fit: bool,
        /// Higher is on top. At equal `z`, the pipe that connected later is.
        z: i32,
        /// From 0 to 1.
        opacity: f64,
        /// The turn.
        rotation: Rotation,
        /// The sampling.
        filter: Filter,
        /// A hidden pipe is still latched, answered and released.
        visible: bool,
        /// The part of the image to show, from the corner of its `display_rect`, before flips and rotation. It is cut
        /// to the image, and an empty one means all.
        crop: Region,
        /// Until it is set, `Fill` with a `size` and `Contain` without.
        scaling: Scaling,
        /// For how long the last picture stays after the pipe closes, unless it is covered sooner. At most a minute.
        linger: Duration,
        /// What the layer takes. Other events pass through it.
        input: into Vec<InputKind>,
    }
}

impl LayerChanges {
    /// Makes this have the effect of both.
    #[doc(hidden)]
    pub fn merge(&mut self, later: Self) {
        if later.fit == Some(true) {
            (self.fit, self.position, self.size, self.scaling) = (Some(true), None, None, None);
        }
        self.name = later.name.or(self.name.take());
        self.output = later.output.or(self.output.take());
        self.position = later.position.or(self.position);
        self.size = later.size.or(self.size);
        self.z = later.z.or(self.z);
        self.opacity = later.opacity.or(self.opacity);
        self.rotation = later.rotation.or(self.rotation);
        self.filter = later.filter.or(self.filter);
        self.visible = later.visible.or(self.visible);
        self.crop = later.crop.or(self.crop);
        self.scaling = later.scaling.or(self.scaling);
        self.linger = later.linger.or(self.linger);
        self.input = later.input.or(self.input.take());
    }
}
