use clap::builder::{PossibleValuesParser, TypedValueParser};
use imagepipe_sdk::{Color, OutputChanges, OutputDescription, Rotation};

use crate::arguments::Target;
use crate::console::print;

#[derive(Debug, clap::Args)]
pub struct OutputArgs {
    /// The output [default: the first, or with nothing to change, all]
    name: Option<String>,
    /// Wake the screen, or let it sleep
    #[arg(long, value_parser = PossibleValuesParser::new(["on", "off"]).map(|word| word == "on"))]
    power: Option<bool>,
    /// Turn the picture by 0, 90, 180 or 270 degrees clockwise
    #[arg(long, value_name = "DEGREES")]
    rotation: Option<Rotation>,
    /// The size before rotation, and the rate
    #[arg(long, value_name = "WxH[@HZ]")]
    mode: Option<String>,
    /// Its top left corner among the outputs
    #[arg(long, value_name = "X,Y", value_parser = crate::placement::position, allow_hyphen_values = true)]
    position: Option<(i32, i32)>,
    /// Show that output's picture, or with '' its own again
    #[arg(long, value_name = "NAME")]
    mirror: Option<String>,
    /// The colour where no layer is
    #[arg(long, value_name = "RRGGBB")]
    background: Option<Color>,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: &OutputArgs) -> anyhow::Result<()> {
    let mut changes = OutputChanges::default();
    (changes.power, changes.rotation, changes.mode) = (args.power, args.rotation, args.mode.clone());
    (changes.position, changes.mirror, changes.background) = (args.position, args.mirror.clone(), args.background);
    let (connection, name) = (args.target.connect()?, args.name.as_deref().unwrap_or_default());
    if changes != OutputChanges::default() {
        return Ok(connection.configure_output(name, &changes)?);
    }
    let outputs = connection.outputs()?;
    let named = outputs.iter().filter(|output| name.is_empty() || output.name.eq_ignore_ascii_case(name));
    let names: Vec<_> = outputs.iter().map(|output| output.name.as_str()).collect();
    match named.map(describe).collect::<String>() {
        _ if names.is_empty() => anyhow::bail!("no output is plugged in, or another VT has them"),
        text if text.is_empty() => anyhow::bail!("output {name:?} is not one of {}", names.join(", ")),
        text => print(&text),
    }
}

fn describe(output: &OutputDescription) -> String {
    let OutputDescription { name, mode, rotation, position: (x, y), background, .. } = output;
    let power = if output.power { "on" } else { "off" };
    let place = output.mirror.as_ref().map_or(format!("position {x},{y}"), |original| format!("mirror {original}"));
    let mut text =
        format!("{name}: power {power}, mode {mode}, rotation {rotation}, {place}, background {background}\n");
    if !output.modes.is_empty() {
        text += &format!("  modes: {}\n", output.modes.join(" "));
    }
    text
}
