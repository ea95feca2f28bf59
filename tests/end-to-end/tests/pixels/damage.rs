//! Damage tracking and occlusion culling may save work, and never change a pixel.

use imagepipe_sdk::{
    AlphaFormat, Filter, LayerChanges, PixelFormat, PresentOptions, Region, Rotation, Time, Transform,
};
use imagepipe_tests_support::reference::{Packing, Picture};
use imagepipe_tests_support::{Compositor, Image, Pipe, Renderer, assert_picture, launcher};
use proptest::prelude::*;
use proptest::sample::select;

with_both_renderers!(any_history_gives_the_same_picture_with_and_without_them);

const PIPES: usize = 4;

#[derive(Clone, Debug)]
enum Action {
    /// Presents another picture, connecting first if need be.
    Replace(usize, Picture),
    /// Changes these parts of the picture, and presents it with just them as damage.
    Paint(usize, Vec<[u32; 4]>),
    Configure(usize, LayerChanges),
    /// Skips what is queued, so that the next present's damage is from a picture that was never shown.
    Flush(usize),
    Close(usize),
    Refresh,
}

fn picture() -> impl Strategy<Value = Picture> {
    let formats = select(&[PixelFormat::XRGB8888, PixelFormat::ARGB8888, PixelFormat::NV12, PixelFormat::YUYV]);
    let packings = select(&[Packing::Aligned, Packing::Odd]);
    let sizes = prop_oneof![Just((24, 18)), (4..70u32, 4..50u32)];
    (formats, packings, sizes, 0..2u32, select(AlphaFormat::ALL), select(Transform::ALL)).prop_map(
        |(format, packing, (width, height), margin, alpha, transform)| {
            let crop = Region::new(margin, margin, width - 3 * margin, height - 2 * margin);
            Picture { crop, alpha, transform, ..Picture::noise(format, width, height, packing) }
        },
    )
}

fn changes() -> impl Strategy<Value = LayerChanges> {
    let none = LayerChanges::default;
    prop_oneof![
        4 => (-20..70, -20..40).prop_map(move |position| none().position(position)),
        2 => (1..110u32, 1..70u32).prop_map(move |size| none().size(size)),
        1 => (-1..2).prop_map(move |z| none().z(z)),
        1 => select(&[1.0, 1.0, 0.5, 0.0]).prop_map(move |opacity| none().opacity(opacity)),
        1 => select(Rotation::ALL).prop_map(move |rotation| none().rotation(rotation)),
        1 => select(Filter::ALL).prop_map(move |filter| none().filter(filter)),
        1 => prop::bool::weighted(0.7).prop_map(move |visible| none().visible(visible)),
        1 => Just(none().fit(true)),
    ]
}

fn action() -> impl Strategy<Value = Action> {
    let parts = prop::collection::vec([0..70u32, 0..50u32, 1..9u32, 1..9u32], 0..4);
    prop_oneof![
        3 => (0..PIPES, picture()).prop_map(|(pipe, picture)| Action::Replace(pipe, picture)),
        8 => (0..PIPES, parts).prop_map(|(pipe, parts)| Action::Paint(pipe, parts)),
        6 => (0..PIPES, changes()).prop_map(|(pipe, changes)| Action::Configure(pipe, changes)),
        1 => (0..PIPES).prop_map(Action::Flush),
        1 => (0..PIPES).prop_map(Action::Close),
        8 => Just(Action::Refresh),
    ]
}

struct Producer {
    pipe: Pipe,
    picture: Picture,
    last: Option<Image>,
}

impl Producer {
    /// Each present has a buffer of its own, so that none on screen is written to.
    fn present(&mut self, options: &PresentOptions) {
        let image = self.pipe.image(&self.picture.image_format(), &self.picture.bytes);
        self.pipe.present(image.id, Time::ASAP, &[], &[], options).unwrap();
        if let Some(last) = self.last.replace(image) {
            self.pipe.remove_buffer_collection(last.collection).unwrap();
        }
    }

    fn paint(&mut self, parts: &[[u32; 4]]) {
        let picture = &mut self.picture;
        let inside = parts.iter().map(|&[x, y, width, height]| {
            let (x, y) = (x % picture.width, y % picture.height);
            Region::new(x, y, width.min(picture.width - x), height.min(picture.height - y))
        });
        let damage: Vec<Region> = inside.collect();
        // Chroma is left alone, since it would change pixels beside the damage too.
        let length = match picture.format {
            PixelFormat::NV12 => 1,
            PixelFormat::YUYV => 2,
            _ => 4,
        };
        for (x, y) in damage.iter().flat_map(|&part| picture.pixels(part)).collect::<Vec<_>>() {
            let byte = &mut picture.block(0, x, y, length)[0];
            *byte = byte.wrapping_add(101);
        }
        self.present(&PresentOptions::default().damage(damage));
    }
}

fn perform(action: &Action, compositor: &Compositor, producers: &mut [Option<Producer>; PIPES]) {
    match action {
        Action::Replace(index, picture) => {
            let producer = producers[*index].get_or_insert_with(|| {
                let pipe = compositor.pipe();
                pipe.configure(&LayerChanges::default().position((*index as i32 * 13, *index as i32 * 5))).unwrap();
                Producer { pipe, picture: picture.clone(), last: None }
            });
            producer.picture = picture.clone();
            producer.present(&PresentOptions::default());
        }
        Action::Paint(index, parts) => producers[*index].iter_mut().for_each(|producer| producer.paint(parts)),
        Action::Configure(index, changes) => {
            producers[*index].iter().for_each(|one| one.pipe.configure(changes).unwrap())
        }
        Action::Flush(index) => producers[*index].iter().for_each(|producer| producer.pipe.flush().unwrap()),
        Action::Close(index) => producers[*index] = None,
        Action::Refresh => drop(compositor.step(1)),
    }
}

fn any_history_gives_the_same_picture_with_and_without_them(renderer: Renderer) {
    // The first is the reference. The second output is rotated.
    let compositors = [(false, false), (true, false), (false, true), (true, true)].map(|(damage, culling)| {
        let config = format!(
            "[render]\ndamage_tracking = {damage}\nocclusion_culling = {culling}\n\
             [[output]]\nname = \"HEADLESS-2\"\nrotation = 90\n"
        );
        Compositor::with(launcher().output("54x45").output("45x38").config(config).renderer(renderer))
    });
    let histories = (prop::collection::vec(picture(), PIPES), prop::collection::vec(action(), 1..70));
    let config = ProptestConfig { cases: 24, failure_persistence: None, max_shrink_time: 60_000, ..Default::default() };
    proptest!(config, |((first, actions) in histories)| {
        let mut producers: [[Option<Producer>; PIPES]; 4] = Default::default();
        let start = first.into_iter().enumerate().map(|(index, picture)| Action::Replace(index, picture));
        for action in start.chain(actions).chain([Action::Refresh]) {
            compositors.iter().zip(&mut producers).for_each(|(compositor, own)| perform(&action, compositor, own));
            for output in ["HEADLESS-1", "HEADLESS-2"].into_iter().filter(|_| matches!(action, Action::Refresh)) {
                let [reference, others @ ..] = compositors.each_ref().map(|one| one.capture_output(output));
                others.iter().for_each(|other| assert_picture(other, 0, |x, y| reference.pixel(x, y)));
            }
        }
    });

    let damaged = compositors.each_ref().map(|one| one.status()["outputs"][0]["pixels_damaged"].as_u64().unwrap());
    assert!(damaged[1] < damaged[0] && damaged[3] < damaged[2], "tracking saved nothing: {damaged:?}");
}
