//! The real compositor, over real sockets, held to `docs/protocol.md`. Pixel arithmetic and hostile clients have
//! suites of their own.

mod allocator;
mod bus;
mod clocks;
mod command_line;
mod common;
mod control;
mod demos;
mod dictionaries;
mod errors;
mod fences;
mod groups;
mod images;
mod layer;
mod lingering;
mod output_changes;
mod output_list;
mod outputs;
mod queue;
mod recorder;
mod sdk_connection;
mod sdk_swapchain;
mod standard;
mod timing;
