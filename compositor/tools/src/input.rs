use imagepipe_sdk::testing::Screen;

use crate::arguments::Target;

#[derive(Debug, clap::Args)]
pub struct InputArgs {
    #[command(subcommand)]
    action: Action,
    /// The output's name [default: the first]
    #[arg(long, value_name = "NAME", global = true)]
    output: Option<String>,
    #[command(flatten)]
    target: Target,
}

type Point = (f64, f64);

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Touch a point of the output, as a capture shows it
    Tap {
        #[arg(value_name = "X,Y", value_parser = point)]
        at: Point,
    },
    /// Move the pointer there, and click its left button
    Click {
        #[arg(value_name = "X,Y", value_parser = point)]
        at: Point,
    },
    /// Draw a finger from one point to another
    Swipe {
        #[arg(value_name = "X,Y", value_parser = point)]
        from: Point,
        #[arg(value_name = "X,Y", value_parser = point)]
        to: Point,
    },
    /// Press a key, such as a, enter or f5, or several at once, such as ctrl+c
    Key { name: String },
    /// Type as on a US keyboard
    Type {
        #[arg(allow_hyphen_values = true)]
        text: String,
    },
}

fn point(text: &str) -> Result<Point, &'static str> {
    let point = text.split_once(',').and_then(|(x, y)| x.trim().parse().ok().zip(y.trim().parse().ok()));
    point.ok_or("it must be two numbers, such as 200,120")
}

pub fn run(args: &InputArgs) -> anyhow::Result<()> {
    let connection = args.target.connect()?;
    let screen = Screen::new(&connection).output(args.output.as_deref().unwrap_or_default());
    Ok(match &args.action {
        Action::Tap { at } => screen.tap(*at),
        Action::Click { at } => screen.click(*at),
        Action::Swipe { from, to } => screen.swipe(*from, *to),
        Action::Key { name } => screen.key(name),
        Action::Type { text } => screen.type_text(text),
    }?)
}
