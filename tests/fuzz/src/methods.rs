//! D-Bus calls of every method that the interface files declare, whose arguments are mostly of the right types.

use std::sync::LazyLock;

use imagepipe_protocol::wire::{Dict, INTERFACES, OBJECT_PATH, PresentExtras};
use zbus::wire::Endian;
use zbus::{Fd, Message, Structure, Variant};

use crate::fences::{Fence, Fences, new_eventfd};
use crate::rig::memory;
use crate::values::Values;

/// Keys that no dictionary of [`Values`] has.
const KEYS: [&str; 5] = ["acquire_points", "release_points", "points", "time", ""];

pub struct Method {
    interface: &'static str,
    pub name: &'static str,
    arguments: Vec<&'static str>,
    /// The signature of its reply.
    pub results: String,
}

static METHODS: LazyLock<Vec<Method>> = LazyLock::new(|| {
    let declared = |&(interface, xml): &(&'static str, &'static str)| {
        xml.split("<method name=\"").skip(1).map(move |text| {
            let types = |direction| {
                let tags = text.split("<arg ").filter(move |tag| tag.contains(direction));
                tags.filter_map(|tag| tag.split_once("type=\"")?.1.split('"').next())
            };
            let name = text.split('"').next().expect("a name");
            let (arguments, results) = (types("direction=\"in\"").collect(), types("direction=\"out\"").collect());
            Method { interface, name, arguments, results }
        })
    };
    INTERFACES.iter().flat_map(declared).collect()
});

fn descriptors(fences: Vec<Fence>) -> Variant<'static> {
    fences.into_iter().map(|(fd, _)| Fd::from(fd)).collect::<Vec<_>>().into()
}

/// Of any type.
fn variant(values: &mut Values<'_>) -> Variant<'static> {
    let (is_nested, plain) = (values.one_in(12), plain_variant(values));
    if is_nested { vec![Dict::from([("pixel_format", plain)])].into() } else { plain }
}

fn plain_variant(values: &mut Values<'_>) -> Variant<'static> {
    let number = values.number(300);
    match values.below(13) {
        0 => (number as u8).into(),
        1 => (number as i16).into(),
        2 => (number as i32).into(),
        3 => (u64::from(number) << 32).into(),
        4 => values.pick(&[0.5, -1.0, f64::NAN, f64::INFINITY]).into(),
        5 => values.one_in(2).into(),
        6 => String::from_utf8_lossy(values.bytes(8)).replace('\0', "").into(),
        7 => (number, values.number(9)).into(),
        8 => (f64::from(number), values.pick(&[0.0, 1e300, f64::NAN])).into(),
        9 => vec![number; values.below(3) as usize].into(),
        10 => vec![values.pick(&["touch", "gpu", "memfd", ""])].into(),
        11 => vec![(Fd::from(new_eventfd()), u64::from(number))].into(),
        _ => Variant::Variant(Box::new(number.into())),
    }
}

impl Method {
    pub fn any(values: &mut Values<'_>) -> &'static Self {
        &METHODS[values.below(METHODS.len() as u32) as usize]
    }

    pub fn named(name: &str) -> &'static Self {
        METHODS.iter().find(|method| method.name == name).expect("a method")
    }

    /// `names` are the tokens and mailboxes that the compositor has given out.
    pub fn call(&self, values: &mut Values<'_>, names: &[String], fences: &mut Fences) -> Message {
        // The release fences of a call with the wrong signature cannot be told from its other descriptors.
        let (wrong, mut lost) = (values.sometimes(16, |values| values.below(6) as usize), Fences::default());
        let fences = if wrong.is_some() { &mut lost } else { fences };
        let mut arguments: Vec<_> =
            (0..self.arguments.len()).map(|index| self.argument(index, values, names, fences)).collect();
        if let Some(index) = wrong {
            arguments.truncate(index);
            arguments.push(variant(values));
        }
        self.message(arguments, values.pick(&[Endian::Little, Endian::Big]))
    }

    pub fn message(&self, arguments: Vec<Variant<'_>>, endian: Endian) -> Message {
        let call = Message::method_call(OBJECT_PATH, self.name).interface(self.interface).endian(endian);
        let message = match arguments.is_empty() {
            true => call.build(&()),
            false => {
                let body = arguments.into_iter().fold(Structure::builder(), |body, field| body.append_field(field));
                call.build(&body.build().expect("it has fields"))
            }
        };
        message.expect("encoding")
    }

    fn argument(
        &self,
        index: usize,
        values: &mut Values<'_>,
        names: &[String],
        fences: &mut Fences,
    ) -> Variant<'static> {
        let name = |values: &mut Values<'_>| values.recent(names).cloned().unwrap_or_default();
        match (self.name, index, self.arguments[index]) {
            ("Present" | "PresentImage", 0, _) => 1u32.into(),
            ("Present" | "PresentImage", 3, _) => descriptors(fences.release(values)),
            ("Present" | "PresentImage" | "EndAccess", _, "ah") => descriptors(fences.acquire(values)),
            ("Capture" | "ConfigureOutput", 0, _) => values.output_name().into(),
            ("BeginAccess", 1, _) => values.pick(&["read", "write", ""]).into(),
            ("ImportSharedImage", 1, _) => values.list(2, |values| values.pick(&["cpu-read", "gpu", ""])).into(),
            (.., "b") => values.one_in(2).into(),
            (.., "u") => values.number(4).wrapping_sub(1).into(),
            (.., "t") => u64::from(values.number(3).wrapping_sub(1)).into(),
            (.., "s") => name(values).into(),
            (.., "as") => values.list(3, name).into(),
            (.., "ay") => vec![0u8; values.pick(&[0, 4, 20])].into(),
            (.., "ah") => values.list(1, |_| Fd::from(memory())).into(),
            (.., "aah") => values.list(2, |values| values.list(2, |_| Fd::from(memory()))).into(),
            (.., "a{sv}") => spoil(self.dictionary(values), values).into(),
            (.., other) => panic!("{} takes a {other}, for which there are no values", self.name),
        }
    }

    fn dictionary(&self, values: &mut Values<'_>) -> Dict<'static> {
        let output = |values: &mut Values<'_>| ("output", values.output_name().into());
        match self.name {
            "AddImage" => values.image_format(12).to_dict(),
            "Configure" => values.layer().to_dict(),
            "ConfigureOutput" => values.output().to_dict(),
            "Connect" => Dict::from([("restricted", values.one_in(2).into())]),
            "CreateSharedImage" => values.shared_image().to_dict(),
            "EndAccess" => values.access_end().to_dict(),
            "Inject" => values.input().to_dict().into_iter().chain([output(values)]).collect(),
            "Present" => PresentExtras { options: values.present_options(), ..Default::default() }.to_dict(),
            "SetConstraints" => values.constraints().to_dict(),
            "SetCursor" => values.cursor().to_wire().1,
            "Start" => {
                let flags = ["lossless", "latched_only"].map(|key| (key, values.one_in(2).into()));
                flags.into_iter().chain([output(values)]).collect()
            }
            other => panic!("{other} takes a dictionary, for which there are no values"),
        }
    }
}

/// Now and then takes a key out, or gives one a value of any type.
fn spoil(mut dict: Dict<'static>, values: &mut Values<'_>) -> Dict<'static> {
    while values.one_in(3) {
        let keys: Vec<&str> = dict.keys().copied().chain(KEYS).collect();
        let key = values.pick(&keys);
        dict.remove(key);
        dict.extend((!values.one_in(4)).then(|| (key, variant(values))));
    }
    dict
}
