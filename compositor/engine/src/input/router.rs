//! Decides who gets each event, from its arguments and the earlier ones alone.
//!
//! Whatever comes in, each pipe hears a story that makes sense: nothing moves or goes up that was not down, nothing goes
//! down twice, and all that is down ends when the layer or the output goes.

use std::collections::{BTreeMap, BTreeSet};

use imagepipe_graphics::Point;
use imagepipe_protocol::{Input, InputKind};

use super::screen::Screen;
use crate::ids::ClientId;
use crate::scene::Target;

/// Who is to be told what, in order.
pub type Deliveries = Vec<(ClientId, Input)>;

#[derive(Clone, Debug, Default)]
pub struct Router {
    /// From the top down.
    targets: Vec<Target>,
    /// Those that are down on a layer, and where each began.
    fingers: BTreeMap<u32, (ClientId, Screen)>,
    pointer: Option<(Screen, Point)>,
    /// Who has the pointer, and at which point of its image it last heard of it.
    hovered: Option<(ClientId, Point)>,
    /// Those that were pressed on the layer that has the pointer, which keeps it meanwhile.
    buttons: BTreeSet<u32>,
    focus: Option<ClientId>,
    /// Those that were pressed since the focus last moved.
    keys: BTreeSet<u32>,
}

impl Router {
    /// A position is a point of `screen`, and reaches nobody without one.
    pub fn route(&mut self, input: Input, screen: Option<&Screen>) -> Deliveries {
        let (mut told, screen) = (Vec::new(), screen.filter(|screen| screen.is_lit));
        let (hovered, focus) = (self.hovered(), self.focus);
        match input {
            Input::TouchDown { id, position } => {
                told.extend(self.fingers.remove(&id).map(|(owner, _)| (owner, Input::TouchCancel { id })));
                if let Some(screen) = screen
                    && let Some(target) = self.under(InputKind::Touch, screen, position)
                {
                    let position = target.image_point(screen.among_outputs(position));
                    told.push((target.id, Input::TouchDown { id, position }));
                    self.fingers.insert(id, (target.id, screen.clone()));
                }
            }
            Input::TouchMove { id, position } => {
                let target = self.fingers.get(&id).and_then(|(owner, _)| self.find(InputKind::Touch, *owner));
                told.extend(target.zip(screen).map(|(target, screen)| {
                    (target.id, Input::TouchMove { id, position: target.image_point(screen.among_outputs(position)) })
                }));
            }
            Input::TouchUp { id } | Input::TouchCancel { id } => {
                told.extend(self.fingers.remove(&id).map(|(owner, _)| (owner, input)));
            }
            Input::PointerMove { position } => {
                self.pointer = screen.map(|screen| (screen.clone(), position));
                self.hover(true, &mut told);
            }
            Input::ButtonDown { code } => {
                press(hovered, &mut self.buttons, code, [Input::ButtonUp { code }, input], &mut told);
            }
            Input::ButtonUp { code } => {
                told.extend(hovered.filter(|_| self.buttons.remove(&code)).map(|owner| (owner, input)));
                self.hover(false, &mut told);
            }
            Input::Scroll { .. } => told.extend(hovered.map(|owner| (owner, input))),
            Input::KeyDown { code } => press(focus, &mut self.keys, code, [Input::KeyUp { code }, input], &mut told),
            Input::KeyUp { code } => told.extend(focus.filter(|_| self.keys.remove(&code)).map(|owner| (owner, input))),
            _ => {}
        }
        told
    }

    /// The layers that take input are now these, from the top down.
    pub fn follow_layers(&mut self, targets: Vec<Target>) -> Deliveries {
        self.targets = targets;
        let takers: BTreeSet<ClientId> = self.taking(InputKind::Touch).map(|target| target.id).collect();
        let mut told = self.cancel_touches(|owner, _| !takers.contains(&owner));
        self.hover(false, &mut told);
        let focus = self.taking(InputKind::Keys).next().map(|target| target.id);
        if focus != self.focus {
            told.extend(std::mem::replace(&mut self.focus, focus).map(|old| (old, Input::FocusOut)));
            told.extend(focus.map(|new| (new, Input::FocusIn)));
            self.keys.clear();
        }
        told
    }

    /// The outputs are now these. What was on one that has gone, gone dark, moved or turned is let go.
    pub fn follow_screens(&mut self, screens: &[Screen]) -> Deliveries {
        let mut told = self.cancel_touches(|_, screen| !screens.contains(screen));
        if self.pointer.take_if(|(screen, _)| !screens.contains(screen)).is_some() {
            self.hover(false, &mut told);
        }
        told
    }

    pub fn pointer(&self) -> Option<(&Screen, Point)> {
        self.pointer.as_ref().map(|(screen, point)| (screen, *point))
    }

    pub fn hovered(&self) -> Option<ClientId> {
        self.hovered.map(|(id, _)| id)
    }

    pub fn fingers(&self) -> usize {
        self.fingers.len()
    }

    fn taking(&self, kind: InputKind) -> impl Iterator<Item = &Target> {
        self.targets.iter().filter(move |target| target.kinds.contains(&kind))
    }

    fn find(&self, kind: InputKind, id: ClientId) -> Option<&Target> {
        self.taking(kind).find(|target| target.id == id)
    }

    fn under(&self, kind: InputKind, screen: &Screen, point: Point) -> Option<&Target> {
        self.taking(kind).find(|target| screen.holds(point) && target.spot.bounds.holds(screen.among_outputs(point)))
    }

    fn cancel_touches(&mut self, is_lost: impl Fn(ClientId, &Screen) -> bool) -> Deliveries {
        let mut told = Vec::new();
        self.fingers.retain(|&id, (owner, screen)| {
            let is_lost = is_lost(*owner, screen);
            told.extend(is_lost.then_some((*owner, Input::TouchCancel { id })));
            !is_lost
        });
        told
    }

    /// Gives the pointer to whom it now belongs, who hears where it is if it `has_moved` or the layer under it has.
    fn hover(&mut self, has_moved: bool, told: &mut Deliveries) {
        let dragging = self.hovered().filter(|_| !self.buttons.is_empty());
        let now = self.pointer().and_then(|(screen, point)| {
            let dragged = dragging.and_then(|id| self.find(InputKind::Pointer, id));
            let target = dragged.or_else(|| self.under(InputKind::Pointer, screen, point))?;
            Some((target.id, target.image_point(screen.among_outputs(point))))
        });
        if let Some(old) = self.hovered().filter(|&old| now.is_none_or(|(new, _)| new != old)) {
            told.extend(std::mem::take(&mut self.buttons).into_iter().map(|code| (old, Input::ButtonUp { code })));
            told.push((old, Input::PointerLeave));
        }
        if std::mem::replace(&mut self.hovered, now) != now || has_moved {
            told.extend(now.map(|(id, position)| (id, Input::PointerMove { position })));
        }
    }
}

/// One that is down already goes up first, since its release must have been lost.
fn press(owner: Option<ClientId>, held: &mut BTreeSet<u32>, code: u32, [up, down]: [Input; 2], told: &mut Deliveries) {
    if let Some(owner) = owner {
        told.extend((!held.insert(code)).then_some((owner, up)));
        told.push((owner, down));
    }
}
