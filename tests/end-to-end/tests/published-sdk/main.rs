//! The SDK's public interface, which includes the protocol crate's. This stops compiling when a type, trait, field,
//! variant or signature changes or disappears. Add to it freely; what has been released is never edited.

#![allow(clippy::type_complexity, deprecated)]

use std::ffi::{CStr, OsString};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::num::NonZeroU32;
use std::ops::{Add, Deref, DerefMut, Range, Sub};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::PathBuf;
use std::process::ExitStatus;
use std::str::FromStr;
use std::time::Duration;

use imagepipe_sdk::gpu::vulkan::ash::{self, vk};
use imagepipe_sdk::gpu::{gles, vulkan, wgpu};
use imagepipe_sdk::testing::*;
use imagepipe_sdk::*;

/// For each type, which is `It` in its list: its traits, its `field`s, its `option`s (an optional field with a setter),
/// and its `item`s (variants, constants and functions).
macro_rules! published {
    (@field $it:ty, $name:tt, $of:ty) => {
        let _: fn(&$it) -> &$of = |it| &it.$name;
    };
    (@option $it:ty, $name:tt, $of:ty) => {
        published!(@field $it, $name, Option<$of>);
        published!(@item $it, $name, fn($it, $of) -> $it);
    };
    (@item $it:ty, $name:tt, $of:ty) => {
        let _: $of = <$it>::$name;
    };
    ($($type:ty: ($($bound:tt)*) { $($sort:ident $($name:tt),+: $of:ty;)* })*) => {$(
        const _: fn() = || {
            type It = $type;
            fn has_traits<T: $($bound)*>() {}
            has_traits::<It>();
            $($(published!(@$sort It, $name, $of);)+)*
        };
    )*};
}

const _: usize = MAX_FENCES;
const _: fn() -> Time = now;
const _: fn(u32) -> Result<Group> = new_group;
const _: unsafe fn(&ash::Instance, vk::PhysicalDevice) -> Result<Vec<&'static CStr>> = vulkan::device_extensions;

published! {
    OwnedFd: (From<Buffer> + From<Fence>) {}
    AccessMode: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Read, Write: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    AlphaFormat: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Opaque, Premultiplied, NonPremultiplied: It;
        item ALL: &[It];
        item code: fn(It) -> u32;
    }
    CollectionId: (Send + Sync + Copy + Debug + Ord + Hash + Display) {
        field 0: u32;
    }
    ColorSpace: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Srgb, Rec601, Rec601Full, Rec709, Rec709Full, Rec2020, Rec2020Full: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
        item is_full_range: fn(It) -> bool;
        item luma_weights: fn(It) -> Option<(f64, f64)>;
    }
    Constraints: (Send + Sync + Clone + Debug + Default + PartialEq) {
        option usage: Vec<Usage>;
        option min_buffer_count, max_buffer_count, min_buffer_count_for_camping: u32;
        option min_buffer_count_for_dedicated_slack, min_buffer_count_for_shared_slack: u32;
        option min_size_bytes: u64;
        option memory: Vec<MemoryKind>;
        option image_formats: Vec<ImageConstraints>;
    }
    ProtocolError: (Send + Sync + Clone + Eq + std::error::Error) {
        field kind: ErrorKind;
        field message: String;
    }
    ErrorKind: (Send + Sync + Copy + Debug + Eq + Hash) {
        item InvalidArgument, InvalidId, DuplicateId, UnknownToken, UnknownCollection, NotAllocated: It;
        item IndexOutOfRange, InvalidImage, UnknownImage, TimeWentBackwards, TooManyFences, InvalidFence: It;
        item FenceAbandoned, ConstraintsConflict, CollectionFailed, InvalidBuffer, Unsupported, AccessDenied: It;
        item LimitExceeded, UnknownMailbox, UsageDenied, AccessConflict, Uninitialized, Discarded: It;
        item UnverifiedToken, Ended, ShuttingDown, Failed: It;
        item ALL: &[It];
        item name: fn(It) -> &'static str;
        item wire_name: fn(It) -> String;
    }
    Feedback: (Send + Sync + Copy + Debug + Eq) {
        field id: u64;
        field shown: Option<Time>;
        field scanout: bool;
    }
    Filter: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Linear, Nearest, Smooth: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    ImageConstraints: (Send + Sync + Clone + Debug + Default + PartialEq) {
        option pixel_format: PixelFormat;
        option modifiers: Vec<Modifier>;
        option color_spaces: Vec<ColorSpace>;
        option min_coded_width, max_coded_width, required_max_coded_width, coded_width_divisor, min_coded_height: u32;
        option max_coded_height, required_max_coded_height, coded_height_divisor, min_bytes_per_row: u32;
        option max_bytes_per_row, required_max_bytes_per_row, bytes_per_row_divisor: u32;
        item new: fn(PixelFormat) -> It;
        item min_size: fn(It, u32, u32) -> It;
    }
    ImageFormat: (Send + Sync + Clone + Debug + Default + PartialEq) {
        option coded_width, coded_height, bytes_per_row, offset: u32;
        option pixel_format: PixelFormat;
        option modifier: Modifier;
        option planes: Vec<Plane>;
        option display_rect: Region;
        option pixel_aspect_ratio: (u32, u32);
        option alpha_format: AlphaFormat;
        option transform: Transform;
        option color_space: ColorSpace;
        option primaries: Primaries;
        option transfer: Transfer;
        item new: fn(u32, u32) -> It;
    }
    ImageId: (Send + Sync + Copy + Debug + Ord + Hash + Display) {
        field 0: u32;
    }
    ImageLayout: (Send + Sync + Clone + Debug + PartialEq) {
        field pixel_format: PixelFormat;
        field modifier: Modifier;
        field width, height: u32;
        field planes: Vec<Plane>;
        field display_rect: Region;
        field pixel_aspect_ratio: (u32, u32);
        field alpha_format: AlphaFormat;
        field transform: Transform;
        field color_space: ColorSpace;
        item plane_bytes: fn(&It, usize) -> Option<Range<u64>>;
    }
    ImageSettings: (Send + Sync + Clone + Debug + PartialEq) {
        field pixel_format: PixelFormat;
        field modifier: Modifier;
        field coded_width, coded_height, bytes_per_row: u32;
        field planes: Vec<Plane>;
        field color_spaces: Vec<ColorSpace>;
    }
    LayerChanges: (Send + Sync + Clone + Debug + Default + PartialEq) {
        option name, output: String;
        option position: (i32, i32);
        option size: (u32, u32);
        option fit, visible: bool;
        option z: i32;
        option opacity: f64;
        option rotation: Rotation;
        option filter: Filter;
        option crop: Region;
        option scaling: Scaling;
        option linger: Duration;
        option input: Vec<InputKind>;
    }
    Mailbox: (Send + Sync + Clone + Debug + Eq + Hash + From<String> + From<&'static str> + Display) {
        item as_str: fn(&It) -> &str;
    }
    MemoryKind: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Memfd, DmaBuf: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    Modifier: (Send + Sync + Copy + Debug + Ord + Hash + Display) {
        field 0: u64;
        item LINEAR, INVALID: It;
    }
    PixelFormat: (Send + Sync + Copy + Ord + Hash + Display + Debug) {
        field 0: u32;
        item ARGB8888, XRGB8888, ABGR8888, XBGR8888, RGB565, XRGB2101010, YUYV, NV12, YV12, I420, P010: It;
        item ALL: &[It];
        item planes: fn(It) -> &'static [PlaneShape];
        item is_yuv, has_alpha: fn(It) -> bool;
        item min_bytes_per_row: fn(It, u32) -> u64;
    }
    Plane: (Send + Sync + Copy + Debug + Eq + Hash) {
        field offset, stride: u32;
    }
    PlaneShape: (Send + Sync + Copy + Debug + Eq) {
        field block_bytes, block_width, block_height: u32;
        item row_bytes: fn(It, u32) -> u64;
        item rows: fn(It, u32) -> u32;
    }
    PresentOptions: (Send + Sync + Clone + Debug + Default + PartialEq) {
        field layer: LayerChanges;
        option damage: Vec<Region>;
        option feedback: u64;
        option group: Group;
        item layer: fn(It, LayerChanges) -> It;
    }
    Group: (Send + Sync + Clone + Debug + Eq) {
        field name: String;
        field members: u32;
        item new: fn(String, u32) -> It;
    }
    InputKind: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Touch, Pointer, Keys: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    Primaries: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Bt709, DisplayP3, Bt2020: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    Scaling: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Fill, Contain, Cover: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    Transfer: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Srgb, Linear, Pq, Hlg: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    Color: (Send + Sync + Copy + Debug + Default + Eq + Hash + Display + FromStr + From<[u8; 3]>) {
        field 0: [u8; 3];
    }
    DeviceNode: (Send + Sync + Clone + Debug + Eq) {
        field number: u64;
        field path: PathBuf;
    }
    OutputChanges: (Send + Sync + Clone + Debug + Default + PartialEq) {
        option power: bool;
        option rotation: Rotation;
        option mode, mirror: String;
        option position: (i32, i32);
        option background: Color;
    }
    OutputDescription: (Send + Sync + Clone + Debug + PartialEq) {
        field name, mode: String;
        field position: (i32, i32);
        field size: (u32, u32);
        field interval: Duration;
        field power: bool;
        field rotation: Rotation;
        field mirror: Option<String>;
        field background: Color;
        field modes: Vec<String>;
        field formats, scanout_formats: Vec<(PixelFormat, Modifier)>;
        field device: Option<DeviceNode>;
    }
    PresentationInfo: (Send + Sync + Copy + Debug + Eq) {
        field time: Time;
        field interval: Duration;
    }
    Refresh: (Send + Sync + Copy + Debug + Eq) {
        field latch, display: Time;
    }
    Region: (Send + Sync + Copy + Debug + Eq + Hash) {
        field x, y, width, height: u32;
        item new: fn(u32, u32, u32, u32) -> It;
    }
    Rotation: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item None, Clockwise90, Clockwise180, Clockwise270: It;
        item ALL: &[It];
        item code: fn(It) -> u32;
    }
    Settings: (Send + Sync + Clone + Debug + PartialEq) {
        field memory: MemoryKind;
        field size_bytes: u64;
        field image: Option<ImageSettings>;
    }
    SharedImageDescription: (Send + Sync + Clone + Debug + Default + PartialEq) {
        field format: ImageFormat;
        field usage: Vec<Usage>;
        option memory: Vec<MemoryKind>;
        option modifiers: Vec<Modifier>;
        option initialized: bool;
        option opaque: String;
        item new: fn(ImageFormat, Vec<Usage>) -> It;
    }
    SharedImageProperties: (Send + Sync + Clone + Debug + PartialEq) {
        field format: ImageFormat;
        field usage: Vec<Usage>;
        field memory: Option<MemoryKind>;
        field size_bytes: u64;
        field opaque: Option<String>;
    }
    SyncToken: (Send + Sync + Clone + Debug + Eq + Hash + From<String> + From<&'static str> + Display) {
        item as_str: fn(&It) -> &str;
        item is_verified: fn(&It) -> bool;
    }
    Time: (Send + Sync + Copy + Debug + Default + Ord + Hash + Add<Duration> + Sub<Duration> + Display) {
        item ASAP: It;
        item from_nanos: fn(u64) -> It;
        item as_nanos: fn(It) -> u64;
        item since: fn(It, It) -> Duration;
    }
    Timing: (Send + Sync + Clone + Debug + PartialEq) {
        field now: Time;
        field interval: Duration;
        field virtual_clock: bool;
        field refreshes: Vec<Refresh>;
    }
    Token: (Send + Sync + Clone + Debug + Eq + Hash + From<String> + From<&'static str> + Display) {
        item as_str: fn(&It) -> &str;
    }
    Transform: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Normal, FlipHorizontal, FlipVertical, FlipBoth: It;
        item ALL: &[It];
        item code: fn(It) -> u32;
    }
    Usage: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item CpuRead, CpuWrite, Gpu, Video, Scanout: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    WaitOutcome: (Send + Sync + Copy + Debug + Ord + Hash + Display + FromStr) {
        item Reached, OwnerGone, NeverIssued, Cycle: It;
        item ALL: &[It];
        item code: fn(It) -> &'static str;
    }
    AccessScope: (Send + Sync + Debug) {
        item mode: fn(&It) -> AccessMode;
        item was_initialized: fn(&It) -> bool;
        item fences: fn(&It) -> &[Fence];
        item wait: fn(&It) -> Result<()>;
        item pixels: fn(&It) -> Result<Pixels<'_>>;
        item pixels_mut: fn(&mut It) -> Result<PixelsMut<'_>>;
        item end: fn(It, &[&Fence]) -> Result<()>;
        item vulkan_state: fn(&It) -> Option<VulkanState>;
        item set_vulkan_state: fn(&mut It, VulkanState) -> Result<()>;
        item end_with_token: fn(It, &[&Fence]) -> Result<SyncToken>;
    }
    Buffer: (Send + Sync + Debug + AsFd) {
        item memfd: fn(u64) -> Result<It>;
        item from_fd: fn(OwnedFd) -> Result<It>;
        item memory: fn(&It) -> MemoryKind;
        item size: fn(&It) -> u64;
        item read: fn(&It) -> Result<ReadGuard<'_>>;
        item write: fn(&mut It) -> Result<WriteGuard<'_>>;
    }
    Capture: (Send + Sync + Debug) {
        item width, height: fn(&It) -> u32;
        item bgra_rows: fn(&'static It) -> _;
        item pixel: fn(&It, u32, u32) -> [u8; 3];
        item to_rgb: fn(&It) -> Vec<u8>;
    }
    Clock: (Send + Sync + Copy + Debug + Eq) {
        item Manual, Fast, Real: It;
    }
    Collection: (Send + Sync + Debug) {
        field buffers: Vec<Buffer>;
        field settings: Settings;
    }
    Connection: (Send + Sync + AsFd + Debug) {
        item allocate_shared_collection: fn(&It) -> Result<Token>;
        item duplicate_token: fn(&It, &Token) -> Result<Token>;
        item set_constraints: fn(&It, &Token, &Constraints) -> Result<()>;
        item wait_for_buffers_allocated: fn(&It, &Token) -> Result<Pending<Collection>>;
        item close_token: fn(&It, &Token) -> Result<()>;
        item import_collection: fn(&It, &[OwnedFd]) -> Result<Token>;
        item import_planar_collection: fn(&It, &[Vec<BorrowedFd<'static>>]) -> Result<Token>;
        item new_socket: fn(&It, Rights) -> Result<OwnedFd>;
        item capture: fn(&It, &str) -> Result<Capture>;
        item configure_output: fn(&It, &str, &OutputChanges) -> Result<()>;
        item outputs, wait_for_outputs_changed: fn(&It) -> Result<Vec<OutputDescription>>;
        item watch_outputs: fn(&It, bool) -> Result<()>;
        item take_outputs_changed: fn(&It) -> bool;
        item step: fn(&It, u32) -> Result<Time>;
        item status: fn(&It) -> Result<serde_json::Value>;
        item configure: fn(&It, &LayerChanges) -> Result<()>;
        item start_configuring: fn(&It, &LayerChanges) -> Result<Pending<()>>;
        item present: fn(&It, ImageId, Time, &[&Fence], &[&Fence], &PresentOptions) -> Result<Pending<PresentationInfo>>;
        item take_feedback: fn(&It) -> Option<Feedback>;
        item wait_for_feedback: fn(&It) -> Result<Feedback>;
        item timing: fn(&It, u32) -> Result<Timing>;
        item flush, stop_recording, dispatch, round_trip: fn(&It) -> Result<()>;
        item add_buffer_collection: fn(&It, CollectionId, &Token) -> Result<()>;
        item add_image: fn(&It, ImageId, CollectionId, u32, &ImageFormat) -> Result<()>;
        item remove_image: fn(&It, ImageId) -> Result<()>;
        item remove_buffer_collection: fn(&It, CollectionId) -> Result<()>;
        item present_image: fn(&It, ImageId, Time, &[&Fence], &[&Fence]) -> Result<Pending<PresentationInfo>>;
        item start_recording: fn(&It, &RecordOptions) -> Result<()>;
        item next_frame: fn(&It) -> Result<Pending<RecordedFrame>>;
        item connect: fn() -> Result<It>;
        item connect_to_address: fn(&str) -> Result<It>;
        item connect_to_path: fn(PathBuf) -> Result<It>;
        item from_socket: fn(OwnedFd) -> Result<It>;
        item set_timeout: fn(&It, Duration);
        item sleep: fn(&It, Duration) -> Result<()>;
        item wait_for_fence: fn(&It, &Fence) -> Result<()>;
        item close: fn(&It);
        item trim: fn(&It, u64) -> Result<u64>;
        item gen_sync_token: fn(&It) -> Result<SyncToken>;
        item verify_sync_tokens: fn(&It, &mut [SyncToken]) -> Result<()>;
        item wait_sync_token: fn(&It, &SyncToken) -> Result<Pending<WaitOutcome>>;
        item create_shared_image: fn(&It, &SharedImageDescription) -> Result<SharedImage>;
        item create_shared_image_from: fn(&It, &SharedImageDescription, &[OwnedFd]) -> Result<SharedImage>;
        item lock_shared_images: fn(&It, [&'static SharedImage; 1]) -> Result<Vec<Result<ImageLock>>>;
        item wait_for_eviction: fn(&It, Duration) -> Result<bool>;
        item import_shared_image: fn(&It, &Mailbox, &[Usage]) -> Result<SharedImage>;
        item add_shared_image: fn(&It, ImageId, &Mailbox) -> Result<()>;
    }
    Error: (Send + Sync + std::error::Error + From<std::io::Error>) {
        item Unreachable, InvalidInput, Malformed: fn(String) -> It;
        item Refused, Closed: fn(ProtocolError) -> It;
        item Disconnected, TimedOut, FenceAbandoned: It;
        item Io: fn(std::io::Error) -> It;
        item kind: fn(&It) -> Option<ErrorKind>;
        item is_compositor_gone: fn(&It) -> bool;
    }
    Fence: (Send + Sync + Debug + AsFd) {
        item new, timeline: fn() -> Result<It>;
        item pair: fn() -> Result<(It, It)>;
        item from_fd: fn(OwnedFd) -> Result<It>;
        item from_syncobj: fn(OwnedFd, u64) -> Result<It>;
        item try_clone: fn(&It) -> Result<It>;
        item point: fn(&It) -> Option<u64>;
        item signal: fn(&It) -> Result<()>;
        item is_signalled: fn(&It) -> Result<bool>;
        item wait: fn(&It, Duration) -> Result<bool>;
        item reset: fn(&mut It) -> Result<()>;
        item pollable: fn(&It) -> Result<BorrowedFd<'_>>;
    }
    Frame<'static>: (Send + Sync) {
        item width, height: fn(&It) -> u32;
        item age: fn(&It) -> Option<u64>;
        item plane: fn(&mut It, usize) -> PlaneMut<'_>;
        item fill: fn(&mut It, fn(u32, u32) -> [u8; 4]);
        item present: fn(It) -> Result<Pending<PresentationInfo>>;
        item present_at: fn(It, Time) -> Result<Pending<PresentationInfo>>;
        item present_with: fn(It, Time, PresentOptions) -> Result<Pending<PresentationInfo>>;
    }
    Golden: (Send + Sync + Clone + Debug) {
        item new: fn(PathBuf) -> It;
        item tolerance: fn(It, u8) -> It;
        item report_folder: fn(It, PathBuf) -> It;
        item update: fn(It, bool) -> It;
        item assert_matches: fn(&It, &Capture);
    }
    ImageLock: (Send + Sync + Debug) {
        item is_intact, is_stale: fn(&It) -> bool;
    }
    Discardable<vulkan::Image>: (Send + Sync + Debug) {
        item new: fn(vulkan::Image) -> Result<It>;
        item lock: fn(&mut It) -> Result<Locked<'_, vulkan::Image>>;
        item lock_all: fn(&Connection, [&'static mut It; 1]) -> Result<Vec<Result<Locked<'static, vulkan::Image>>>>;
        item release_if_evicted: fn(&mut It) -> bool;
    }
    Discardable<wgpu::Image>: (Send + Sync + Debug) {}
    Locked<'static, SharedImage>: (Send + Sync + Debug + DerefMut<Target = SharedImage>) {
        item is_intact, is_new: fn(&It) -> bool;
    }
    VulkanState: (Send + Sync + Copy + Debug + Eq) {
        field layout, queue_family: u32;
        item new: fn(u32, u32) -> Result<It, ProtocolError>;
    }
    Launcher: (Send + Sync + Clone + Debug + Default) {
        item new: fn() -> It;
        item binary, socket: fn(It, PathBuf) -> It;
        item renderer: fn(It, Renderer) -> It;
        item clock: fn(It, Clock) -> It;
        item output: fn(It, &str) -> It;
        item config, bus: fn(It, String) -> It;
        item log_to_stderr: fn(It) -> It;
        item arg: fn(It, OsString) -> It;
        item env: fn(It, OsString, OsString) -> It;
        item timeout: fn(It, Duration) -> It;
        item start: fn(It) -> Result<TestCompositor>;
    }
    Pending<()>: (Send + Sync + Clone + Debug) {
        item wait: fn(&It) -> Result<()>;
        item wait_timeout: fn(&It, Duration) -> Result<Option<()>>;
        item try_wait: fn(&It) -> Result<Option<()>>;
        item is_answered: fn(&It) -> bool;
    }
    Pixels<'static>: (Sync) {
        item plane: fn(&It, usize) -> PlaneRef<'_>;
    }
    PixelsMut<'static>: (Sync) {
        item plane: fn(&mut It, usize) -> PlaneMut<'_>;
        item fill: fn(&mut It, fn(u32, u32) -> [u8; 4]);
    }
    PlaneMut<'static>: (Send + Sync) {
        field bytes: &'static mut [u8];
        field stride, row_bytes: usize;
        item rows: fn(It) -> _;
    }
    PlaneRef<'static>: (Send + Sync + Copy) {
        field bytes: &'static [u8];
        field stride, row_bytes: usize;
        item rows: fn(It) -> _;
    }
    ReadGuard<'static>: (Send + Sync + Deref<Target = [u8]>) {}
    RecordOptions: (Send + Sync + Clone + Debug + Default + PartialEq) {
        field output: String;
        field lossless, latched_only: bool;
        item output: fn(It, String) -> It;
        item lossless, latched_only: fn(It, bool) -> It;
    }
    RecordedFrame: (Send + Sync + Debug) {
        field picture: Capture;
        field time: Time;
        field interval: Duration;
        field dropped: u64;
    }
    Renderer: (Send + Sync + Copy + Debug + Eq) {
        item Cpu, Vulkan, Auto: It;
    }
    Rights: (Send + Sync + Copy + Debug + Eq) {
        item Full, Restricted: It;
    }
    SharedImage: (Send + Sync + Clone + Debug) {
        item try_lock: fn(&It) -> Option<ImageLock>;
        item lock: fn(&It) -> Result<ImageLock>;
        item renew: fn(&It) -> Result<It>;
        item renew_from: fn(&It, &[OwnedFd]) -> Result<It>;
        item begin_access: fn(&It, AccessMode) -> Result<AccessScope>;
        item mailbox: fn(&It) -> &Mailbox;
        item properties: fn(&It) -> &SharedImageProperties;
        item layout: fn(&It) -> Option<&ImageLayout>;
        item descriptors: fn(&It) -> &[OwnedFd];
        item destroy_after: fn(It, &SyncToken) -> Result<()>;
    }
    Swapchain: (Send + Sync + AsFd + Debug) {
        item connect: fn(SwapchainConfig) -> Result<It>;
        item new: fn(Connection, SwapchainConfig) -> Result<It>;
        item connection: fn(&It) -> &Connection;
        item config: fn(&It) -> &SwapchainConfig;
        item acquire: fn(&mut It) -> Result<Frame<'_>>;
        item try_acquire: fn(&mut It) -> Result<Option<Frame<'_>>>;
        item dispatch, flush, wait_until_latched: fn(&mut It) -> Result<()>;
        item resize: fn(&mut It, u32, u32) -> Result<()>;
        item set_config: fn(&mut It, SwapchainConfig) -> Result<()>;
        item set_layer: fn(&mut It, &LayerChanges) -> Result<()>;
        item wait_for_deadline: fn(&mut It, Duration) -> Result<Refresh>;
        item sleep, reconnect: fn(&mut It, Duration) -> Result<()>;
    }
    SwapchainConfig: (Send + Sync + Clone + Debug + PartialEq) {
        field width, height, image_count: u32;
        field pixel_format: PixelFormat;
        field alpha_format: AlphaFormat;
        field pixel_aspect_ratio: (u32, u32);
        field transform: Transform;
        option color_space: ColorSpace;
        option primaries: Primaries;
        option transfer: Transfer;
        option memory: MemoryKind;
        option reconnect: Duration;
        item new: fn(u32, u32) -> It;
        item pixel_format: fn(It, PixelFormat) -> It;
        item alpha_format: fn(It, AlphaFormat) -> It;
        item pixel_aspect_ratio: fn(It, (u32, u32)) -> It;
        item transform: fn(It, Transform) -> It;
        item image_count: fn(It, u32) -> It;
    }
    TestCompositor: (Send + Sync + Debug) {
        item connect: fn(&It) -> Result<Connection>;
        item control: fn(&It) -> &Connection;
        item step: fn(&It, u32) -> Result<Time>;
        item capture: fn(&It) -> Result<Capture>;
        item socket: fn(&It) -> PathBuf;
        item address, log: fn(&It) -> String;
        item pid: fn(&It) -> u32;
        item terminate, kill: fn(&mut It) -> Result<ExitStatus>;
        item restart: fn(&mut It) -> Result<()>;
    }
    WriteGuard<'static>: (Send + Sync + Deref<Target = [u8]> + DerefMut) {}
    gles::Access<'static>: (Debug) {
        item image: fn(&It) -> &gles::Image;
        item was_initialized: fn(&It) -> bool;
        item end: fn(It) -> Result<Fence>;
    }
    gles::Context: (Clone + Debug) {
        item current: unsafe fn() -> Result<It>;
        item has_sync_files: fn(&It) -> bool;
        item import: fn(&It, SharedImage) -> Result<gles::Image>;
        item import_unchecked: unsafe fn(&It, SharedImage) -> Result<gles::Image>;
    }
    gles::Image: (Debug) {
        item shared: fn(&It) -> &SharedImage;
        item texture: fn(&It) -> NonZeroU32;
        item planes: fn(&It) -> &[NonZeroU32];
        item begin_access, begin_access_cleared: fn(&mut It, AccessMode) -> Result<gles::Access<'_>>;
    }
    vulkan::Access<'static>: (Send + Sync + Debug) {
        item image: fn(&It) -> &vulkan::Image;
        item was_initialized: fn(&It) -> bool;
        item set_layout: fn(&mut It, vk::ImageLayout) -> Result<()>;
        item end, end_in_layout: fn(It) -> Result<Fence>;
    }
    vulkan::Device: (Send + Sync + Clone + Debug) {
        item new: unsafe fn(&ash::Instance, vk::PhysicalDevice, &ash::Device, &[&CStr], u32, vk::Queue) -> Result<It>;
        item memory_kinds: fn(&It) -> Vec<MemoryKind>;
        item modifiers: fn(&It, PixelFormat, vk::ImageUsageFlags) -> Vec<Modifier>;
        item has_sync_files: fn(&It) -> bool;
        item import: fn(&It, SharedImage, vk::ImageUsageFlags) -> Result<vulkan::Image>;
        item create_opaque: fn(&It, &Connection, ImageFormat, vk::ImageUsageFlags) -> Result<vulkan::Image>;
        item semaphore_from_fence: fn(&It, &Fence) -> Result<vulkan::Semaphore>;
        item fence_from_semaphore: unsafe fn(&It, vk::Semaphore, Option<u64>) -> Result<Fence>;
    }
    vulkan::Image: (Send + Sync + Debug) {
        item shared: fn(&It) -> &SharedImage;
        item handle: fn(&It) -> vk::Image;
        item planes: fn(&It) -> &[vulkan::Plane];
        item is_zero_copy: fn(&It) -> bool;
        item begin_access: fn(&mut It, AccessMode, vk::ImageLayout) -> Result<vulkan::Access<'_>>;
        item begin_access_cleared: fn(&mut It, AccessMode, vk::ImageLayout) -> Result<vulkan::Access<'_>>;
    }
    vulkan::Plane: (Send + Sync) {
        item handle: fn(&It) -> vk::Image;
        item format: fn(&It) -> vk::Format;
        item extent: fn(&It) -> vk::Extent2D;
    }
    vulkan::Semaphore: (Send + Sync + Debug) {
        item handle: fn(&It) -> vk::Semaphore;
        item value: fn(&It) -> Option<u64>;
    }
    wgpu::Access<'static>: (Send + Sync + Debug) {
        item texture: fn(&It) -> &wgpu::wgpu::Texture;
        item planes: fn(&It) -> &[wgpu::wgpu::Texture];
        item was_initialized: fn(&It) -> bool;
        item end: fn(It) -> Result<Fence>;
    }
    wgpu::Device: (Send + Sync + Clone + Debug) {
        item request: fn(&wgpu::wgpu::Adapter, &wgpu::wgpu::DeviceDescriptor<'_>) -> Result<It>;
        item device: fn(&It) -> &wgpu::wgpu::Device;
        item queue: fn(&It) -> &wgpu::wgpu::Queue;
        item memory_kinds: fn(&It) -> Vec<MemoryKind>;
        item modifiers: fn(&It, PixelFormat, wgpu::wgpu::TextureUsages) -> Vec<Modifier>;
        item import: fn(&It, SharedImage, wgpu::wgpu::TextureUsages) -> Result<wgpu::Image>;
        item create_opaque: fn(&It, &Connection, ImageFormat, wgpu::wgpu::TextureUsages) -> Result<wgpu::Image>;
    }
    wgpu::Image: (Send + Sync + Debug) {
        item shared: fn(&It) -> &SharedImage;
        item texture: fn(&It) -> &wgpu::wgpu::Texture;
        item planes: fn(&It) -> &[wgpu::wgpu::Texture];
        item is_zero_copy: fn(&It) -> bool;
        item begin_access, begin_access_cleared: fn(&mut It, AccessMode) -> Result<wgpu::Access<'_>>;
    }
}
