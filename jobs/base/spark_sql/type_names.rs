//! Parses the names of types.

use super::lexer::Token;
use super::parser::{Parsed, Parser, unsupported};
use super::types::{MOST_DIGITS, SparkType};

impl Parser<'_> {
    pub fn data_type(&mut self) -> Parsed<SparkType> {
        self.nested(Self::named_type)
    }

    fn named_type(&mut self) -> Parsed<SparkType> {
        let name = self.name()?.to_lowercase();
        Ok(match name.as_str() {
            "void" => SparkType::Void,
            "boolean" => SparkType::Boolean,
            "tinyint" | "byte" => SparkType::Byte,
            "smallint" | "short" => SparkType::Short,
            "int" | "integer" => SparkType::Int,
            "bigint" | "long" => SparkType::Long,
            "float" | "real" => SparkType::Float,
            "double" => SparkType::Double,
            "decimal" | "dec" | "numeric" => self.decimal_type()?,
            "string" => SparkType::Text,
            // In a cast, Spark neither cuts nor pads to the length.
            "varchar" | "char" | "character" => {
                self.bracketed(Self::type_size)?;
                SparkType::Text
            }
            "binary" => SparkType::Binary,
            "date" => SparkType::Date,
            "timestamp" if self.eat("without time zone") => SparkType::TimestampNtz,
            "timestamp" | "timestamp_ltz" => SparkType::Timestamp,
            "timestamp_ntz" => SparkType::TimestampNtz,
            "interval" => match self.optional_span()? {
                Some(interval) => interval,
                None => SparkType::Calendar,
            },
            "struct" if self.eat("<>") => SparkType::Struct(Vec::new()),
            "array" | "map" | "struct" => self.nested_type(&name)?,
            "variant" => {
                return unsupported(
                    "type `variant`",
                    "keep JSON as text, and read it with from_json or get_json_object",
                );
            }
            "time" => return unsupported("type `time`", "use a timestamp, or text"),
            _ => return Err(format!("`{name}` is no type in Spark SQL")),
        })
    }

    fn nested_type(&mut self, name: &str) -> Parsed<SparkType> {
        self.expect("<")?;
        let nested = match name {
            "array" => SparkType::array(self.data_type()?),
            "map" => {
                let key = self.data_type()?;
                self.expect(",")?;
                SparkType::map(key, self.data_type()?)
            }
            _ => self.struct_fields()?,
        };
        self.expect(">")?;
        Ok(nested)
    }

    pub fn struct_fields(&mut self) -> Parsed<SparkType> {
        self.list(Self::struct_field).map(SparkType::Struct)
    }

    fn struct_field(&mut self) -> Parsed<(String, SparkType)> {
        let name = self.name()?;
        self.eat(":");
        let data_type = self.data_type()?;
        self.eat("not null");
        if self.eat("comment") {
            self.advance();
        }
        Ok((name, data_type))
    }

    fn decimal_type(&mut self) -> Parsed<SparkType> {
        let mut sizes = vec![10];
        if self.sees("(") {
            sizes = self.bracketed(Self::type_size)?;
        }
        let fits = |precision| (1..=u32::from(MOST_DIGITS)).contains(&precision);
        match sizes[..] {
            [precision] if fits(precision) => Ok(SparkType::Decimal(precision as u8, 0)),
            [precision, scale] if fits(precision) && scale <= precision => {
                Ok(SparkType::Decimal(precision as u8, scale as u8))
            }
            _ => {
                Err("a decimal has 1 to 38 digits, and no more after the point than in all".into())
            }
        }
    }

    fn type_size(&mut self) -> Parsed<u32> {
        if let Token::Number(digits) = self.peek(0)
            && let Ok(size) = digits.parse()
        {
            self.advance();
            return Ok(size);
        }
        self.expected("a whole number")
    }
}
