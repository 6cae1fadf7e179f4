//! The files that `init` can write, built into the program.

pub struct Bundled {
    pub name: &'static str,
    /// The command that takes it.
    pub command: &'static str,
    pub text: &'static str,
    /// Its data file's path relative to it, and content.
    pub data: Option<(&'static str, &'static str)>,
}

impl Bundled {
    pub fn title(&self) -> &'static str {
        self.text
            .lines()
            .find_map(|line| line.strip_prefix("title = "))
            .map_or("", |title| title.trim_matches('"'))
    }
}

macro_rules! bundled {
    ($command:literal, $folder:literal, $name:literal $(, $data:literal)?) => {
        Bundled {
            name: $name,
            command: $command,
            text: include_str!(concat!("../../", $folder, "/", $name, ".toml")),
            data: [$(Some(($data, include_str!(concat!("../../", $folder, "/", $data)))),)? None][0],
        }
    };
}

pub const STARTER_TEXT: &str = include_str!("../../examples/starter.toml");

pub const BUNDLED: &[Bundled] = &[
    bundled!("run", "experiments", "weak_instruments"),
    bundled!("run", "experiments", "heteroskedasticity"),
    bundled!("run", "experiments", "supply_and_demand"),
    bundled!("run", "experiments", "haavelmo"),
    bundled!("run", "experiments", "klein", "data/klein.csv"),
    bundled!("run", "experiments", "limited_or_full_information"),
    bundled!("run", "experiments", "many_instruments"),
    bundled!("run", "experiments", "power_curves"),
    bundled!("run", "experiments", "census"),
    bundled!("run", "experiments", "fulton", "fulton.data.csv"),
    bundled!("run", "experiments", "angrist_imbens_krueger"),
    bundled!("run", "experiments", "hwang_kang_lee"),
    bundled!("run", "experiments", "keane_neal_power"),
    bundled!("run", "experiments", "keane_neal_three_instruments"),
    bundled!("run", "experiments", "flores_lagunes"),
    bundled!("run", "experiments", "ackerberg_devereux"),
    bundled!("run", "experiments", "imbens_rubin"),
    bundled!("run", "experiments", "nickell"),
    bundled!("run", "experiments", "judges"),
    bundled!("run", "experiments", "exact"),
    bundled!("fit", "examples", "fulton_model", "data/fish.csv"),
    bundled!("fit", "examples", "mroz_model", "data/mroz.csv"),
];
