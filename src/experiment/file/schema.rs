//! Derives schema.json from the file's structs. Only the tests compile this, which spares every
//! build of the program the derived code.

use std::borrow::Cow;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value as Json, json};

use super::methods::{INSTRUMENTS, NAME, SCRIPT, ScriptKeys};
use super::{
    Catalogued, Given, List, MethodEntry, MethodKeys, ModelFile, Number, OrList, SCHEMA, WeightName,
};
use crate::estimate::options::OptionKind;

#[test]
fn the_stored_schema_is_that_of_the_structs() {
    let mut settings = SchemaSettings::draft07().with_transform(RecursiveTransform(for_toml));
    settings.inline_subschemas = true;
    let schema = settings
        .into_generator()
        .into_root_schema_for::<ModelFile>();
    let derived = format!("{:#}\n", schema.to_value());
    if std::env::var_os("SIMEQ_UPDATE_SCHEMA").is_some() {
        let path = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/src/experiment/file/schema.json"
        );
        return std::fs::write(path, derived).unwrap();
    }
    assert!(
        derived.lines().eq(SCHEMA.lines()),
        "renew it with `SIMEQ_UPDATE_SCHEMA=1 cargo test --lib schema`"
    );
}

/// TOML has no null, which is how a derived schema says that a key is optional. Nor has it more
/// than one format of number.
fn for_toml(schema: &mut Schema) {
    for (keyword, null) in [
        ("type", json!("null")),
        ("enum", Json::Null),
        ("anyOf", json!({ "type": "null" })),
    ] {
        if let Some(Json::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|choice| *choice != null);
        }
    }
    if let Some(Json::Array(types)) = schema.get("type")
        && let [only] = &types[..]
    {
        schema.insert("type".to_owned(), only.clone());
    }
    schema.remove("format");
}

impl<T: JsonSchema> JsonSchema for Given<T> {
    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn schema_id() -> Cow<'static, str> {
        format!("Given<{}>", T::schema_id()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}

impl JsonSchema for Number {
    fn schema_name() -> Cow<'static, str> {
        "Number".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["number", "string"] })
    }
}

impl<E: Catalogued> JsonSchema for MethodEntry<E> {
    fn schema_name() -> Cow<'static, str> {
        E::KIND.into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut common = generator.subschema_for::<MethodKeys>().to_value();
        if !E::TAKES_INSTRUMENTS
            && let Some(keys) = common["properties"].as_object_mut()
        {
            keys.shift_remove(INSTRUMENTS);
        }
        let mut forms = Vec::new();
        for entry in E::ALL {
            let name = json!({ "const": entry.name(), "description": entry.summary() });
            let mut table = common.clone();
            table["properties"][NAME] = name.clone();
            table["required"] = json!([NAME]);
            for option in entry.options() {
                table["properties"][option.key] = option_schema(option.kind, generator).to_value();
                table["properties"][option.key]["description"] = option.summary.into();
            }
            forms.extend([name, table]);
        }
        let own = generator.subschema_for::<ScriptKeys>().to_value();
        let mut script = common.clone();
        script["required"] = json!([SCRIPT]);
        if let Some(keys) = script["properties"].as_object_mut() {
            keys.shift_remove(NAME);
            for &key in E::SCRIPT_KEYS {
                keys.insert(key.to_owned(), own["properties"][key].clone());
            }
        }
        forms.push(script);
        json_schema!({ "anyOf": forms })
    }
}

fn option_schema(kind: OptionKind, generator: &mut SchemaGenerator) -> Schema {
    match kind {
        OptionKind::Number => generator.subschema_for::<Number>(),
        OptionKind::Flag => generator.subschema_for::<bool>(),
        OptionKind::Estimator => generator.subschema_for::<String>(),
        OptionKind::Weight => generator.subschema_for::<OrList<WeightName, List<Number>>>(),
        OptionKind::Equalities => generator.subschema_for::<List<String>>(),
        OptionKind::Choice(words) => json_schema!({ "enum": words }),
    }
}
