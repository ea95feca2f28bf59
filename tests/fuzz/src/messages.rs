//! Well-framed calls through a socket: the decoding of arguments and dictionaries, and the encoding of replies.

use std::collections::HashMap;
use std::num::NonZeroU32;

use imagepipe_protocol::{ImageFormat, PixelFormat};
use zbus::wire::Endian;
use zbus::{Fd, Message, Structure, Variant};

use crate::fences::Fences;
use crate::methods::Method;
use crate::rig::memory;
use crate::stage::{Client, Stage};
use crate::values::Values;

const DEFERRED: [&str; 6] = ["Present", "PresentImage", "WaitForBuffersAllocated", "GetBuffers", "NextFrame", "Stop"];

struct Caller {
    client: Client,
    unanswered: HashMap<NonZeroU32, &'static Method>,
    /// The tokens and mailboxes in its replies.
    names: Vec<String>,
    has_image: bool,
}

/// Returns how many calls were answered without an error.
pub fn check(input: &[u8]) -> usize {
    let (mut values, mut fences) = (Values::new(input), Fences::default());
    let mut stage = Stage::new(&mut values);
    let mut served = 0;
    while !values.is_empty() {
        let (unanswered, names, has_image) = Default::default();
        let mut caller = Caller { client: Client::new(stage.socket()), unanswered, names, has_image };
        while !values.is_empty() && caller.may_go_on() {
            let method = Method::any(&mut values);
            if method.name.starts_with("Present") && !caller.has_image {
                caller.add_image(&mut stage);
                continue;
            }
            let call = method.call(&mut values, &caller.names, &mut fences);
            served += caller.call(&mut stage, method, call);
        }
    }
    stage.finish(fences);
    served
}

impl Caller {
    /// Its own lossless recording can hold up its `Step` for good.
    fn may_go_on(&self) -> bool {
        !self.client.closed && self.unanswered.values().all(|method| method.name != "Step")
    }

    fn add_image(&mut self, stage: &mut Stage) {
        let mut call = |caller: &mut Self, name, arguments| {
            let method = Method::named(name);
            caller.may_go_on().then(|| caller.call(stage, method, method.message(arguments, Endian::Little)));
        };
        call(self, "ImportCollection", vec![vec![vec![Fd::from(memory())]].into()]);
        let token = self.names.last().cloned().unwrap_or_default();
        call(self, "AddBufferCollection", vec![9u32.into(), token.into()]);
        let format = ImageFormat::new(4, 4).pixel_format(PixelFormat::ARGB8888).to_dict();
        call(self, "AddImage", vec![1u32.into(), 9u32.into(), 0u32.into(), format.into()]);
        self.has_image = true;
    }

    /// Returns how many replies came that are no errors.
    fn call(&mut self, stage: &mut Stage, method: &'static Method, call: Message) -> usize {
        self.unanswered.insert(call.primary_header().serial_num(), method);
        self.client.send(call);
        stage.settle();
        let served = self.client.receive().iter().filter(|message| self.hear(message)).count();
        for Method { name, .. } in self.unanswered.values() {
            assert!(!self.client.closed && (DEFERRED.contains(name) || *name == "Step"), "{name} got no answer");
        }
        served
    }

    fn hear(&mut self, message: &Message) -> bool {
        let (header, body) = (message.header(), message.body());
        let Some(serial) = header.reply_serial() else { return false };
        let method = self.unanswered.remove(&serial).expect("a call was answered twice");
        if let Some(error) = header.error_name() {
            assert!(error.starts_with("org.imagepipe.Error."), "{} got {error}", method.name);
            return false;
        }
        assert_eq!(body.signature().to_string_no_parens(), method.results, "the reply to {}", method.name);
        if method.results.starts_with('s')
            && let [Variant::Str(name), ..] = body.deserialize::<Structure<'_>>().expect("fields").fields()
        {
            self.names.push(name.to_string());
        }
        true
    }
}
