//! Calls of functions, operators, aggregates and functions that return rows.

use std::cmp::Ordering;
use std::sync::Arc;

use sqlparser::ast::{self, Expr as Syntax, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::coerce::{is_convertible, types_of};
use super::naming::{qualified, start_of_name, unparenthesized};
use super::predicate::check_ordered;
use super::scope::Place;
use super::select::direction;
use super::{Binder, refuse};
use crate::error::{Error, Result};
use crate::expr::{AggregateCall, Callee, Comparison, Expr, Kind, SessionFunction, SetCall, SubqueryMode};
use crate::function::{self, Function};
use crate::value::{self, Coercion, Text, Type, Value};

/// The parts of a call between and after its parentheses.
#[derive(Default)]
struct Arguments<'s> {
    values: Vec<&'s Syntax>,
    star: bool,
    distinct: bool,
    order: &'s [ast::OrderByExpr],
    filter: Option<&'s Syntax>,
}

impl Binder<'_> {
    pub(super) fn function(&mut self, syntax: &ast::Function) -> Result<Expr> {
        let ast::Function {
            name,
            uses_odbc_syntax,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
        } = syntax;
        refuse(&[
            (over.is_some(), "a window function (OVER)"),
            (!within_group.is_empty(), "WITHIN GROUP"),
            (null_treatment.is_some(), "IGNORE NULLS or RESPECT NULLS"),
            (*uses_odbc_syntax, "the ODBC call syntax"),
            (*parameters != FunctionArguments::None, "a second list of arguments"),
        ])?;
        let location = start_of_name(name);
        let name = function_name(name)?;
        let arguments = match args {
            FunctionArguments::None => Arguments::default(),
            FunctionArguments::List(list) => argument_list(list)?,
            FunctionArguments::Subquery(query) if name == "array" => {
                return self.value_subquery(query, SubqueryMode::Array);
            }
            FunctionArguments::Subquery(_) => {
                return Err(Error::syntax("a subquery as an argument needs its own parentheses"));
            }
        };
        let arguments = Arguments { filter: filter.as_deref(), ..arguments };
        let expr = if function::is_aggregate(&name) {
            self.aggregate(name, &arguments)?
        } else {
            self.plain(name, &arguments)?
        };
        Ok(Expr { location, ..expr })
    }

    fn plain(&mut self, name: Text, arguments: &Arguments) -> Result<Expr> {
        let values = self.expressions(arguments.values.iter().copied())?;
        let expr = match name.as_str() {
            "row" => return Err(Error::unsupported("a row value outside a comparison")),
            "coalesce" => self.choice(Kind::Coalesce, values, "COALESCE")?,
            "greatest" => self.choice(Kind::Extreme(Ordering::Greater), values, "GREATEST")?,
            "least" => self.choice(Kind::Extreme(Ordering::Less), values, "LEAST")?,
            "pg_typeof" if values.len() == 1 => Expr::constant(values[0].ty.oid(), Type::RegType),
            "nullif" => self.null_if(values)?,
            _ if function::is_set_function(&name) => self.rows_in_output(name.clone(), values)?,
            _ => self.call(&name, values)?,
        };
        let modifiers = [
            (arguments.star, "*"),
            (arguments.distinct, "DISTINCT"),
            (!arguments.order.is_empty(), "ORDER BY"),
            (arguments.filter.is_some(), "FILTER"),
        ];
        match modifiers.iter().find(|(present, _)| *present) {
            Some((_, word)) => {
                Err(Error::new("42809", format!("{word} specified, but {name} is not an aggregate function")))
            }
            None => Ok(expr),
        }
    }

    pub(super) fn call(&mut self, name: &str, arguments: Vec<Expr>) -> Result<Expr> {
        let types = types_of(&arguments);
        if let Some(function) = self.resolver.function(name, &types)? {
            return self.session_function(name, function, arguments);
        }
        match (function::resolve_function(name, &types), Type::from_catalog_name(name), &arguments[..]) {
            // A type's name, called as a function, is a cast.
            (Err(missing), Some(ty), [operand]) => match is_convertible(operand, ty, Coercion::Explicit) {
                true => self.cast(operand.clone(), ty.into()),
                false => Err(missing),
            },
            (function, ..) => self.apply(name, function?, arguments),
        }
    }

    pub(super) fn session_function(
        &mut self,
        name: &str,
        function: SessionFunction,
        arguments: Vec<Expr>,
    ) -> Result<Expr> {
        let arguments = self.convert_all(arguments, &function.arguments)?;
        let result = function.result;
        Ok(Expr::new(Kind::Session(name.into(), Arc::new(function)), arguments, result))
    }

    pub(super) fn operator(&mut self, symbol: &str, left: Option<Expr>, right: Expr) -> Result<Expr> {
        let function = function::resolve_operator(symbol, left.as_ref().map(|left| left.ty), right.ty)?;
        self.apply(symbol, function, left.into_iter().chain([right]).collect())
    }

    fn apply(&mut self, name: &str, function: Function, arguments: Vec<Expr>) -> Result<Expr> {
        let arguments = self.convert_all(arguments, &function.arguments)?;
        let result = function.result;
        Ok(self.simplify(Expr::new(callee(name, function), arguments, result)))
    }

    pub(super) fn choice(&mut self, kind: Kind, values: Vec<Expr>, construct: &str) -> Result<Expr> {
        if values.is_empty() {
            return Err(Error::syntax(format!("{construct} needs at least one argument")));
        }
        let (values, ty) = self.unify(values, construct)?;
        if kind != Kind::Coalesce {
            check_ordered(&values)?;
        }
        Ok(Expr { modifier: ty.modifier, ..Expr::new(kind, values, ty.ty) })
    }

    fn null_if(&mut self, values: Vec<Expr>) -> Result<Expr> {
        let [value, other] =
            <[Expr; 2]>::try_from(values).map_err(|_| Error::syntax("NULLIF takes two arguments"))?;
        // The result has the type that PostgreSQL's `=` takes on its left, which within a family is unchanged.
        let common = value::comparison_type(value.ty, other.ty, "=")?;
        let same_family = value.ty.is_integer() && common.is_integer()
            || value.ty == Type::Float4
            || value.ty.category() == 'D';
        let value = if same_family {
            value
        } else {
            self.convert(value, if common == Type::Varchar { Type::Text } else { common })?
        };
        self.reusing(value, |binder, subject| {
            let equal = binder.compare(Comparison::Equal, subject.clone(), other)?;
            let (ty, modifier) = (subject.ty, subject.modifier);
            Ok(Expr {
                modifier,
                ..Expr::new(Kind::Case, vec![equal, Expr::constant(Value::Null, ty), subject], ty)
            })
        })
    }

    pub(super) fn set_call(&mut self, name: Text, arguments: Vec<Expr>) -> Result<SetCall> {
        let function = function::resolve_set_function(&name, &types_of(&arguments))?;
        let arguments = self.convert_all(arguments, &function.arguments)?;
        Ok(SetCall { slot: self.allocate(1), name, function, arguments })
    }

    fn rows_in_output(&mut self, name: Text, arguments: Vec<Expr>) -> Result<Expr> {
        let level = self.level();
        if level.place != Place::Output {
            return Err(Error::new(
                "0A000",
                format!("set-returning functions are not allowed in {}", level.place.name()),
            ));
        }
        let is_set = |slot| level.set_calls.iter().any(|call| call.slot == slot);
        refuse(&[(
            arguments.iter().any(|argument| argument.reads(is_set)),
            "nesting set-returning functions",
        )])?;
        let call = self.set_call(name, arguments)?;
        let calls = &mut self.level().set_calls;
        // Equal calls run in step anyway, and ORDER BY must see them as one.
        let same = calls.iter().find(|known| known.name == call.name && known.arguments == call.arguments);
        let column = Expr::column(same.unwrap_or(&call).slot, call.function.result);
        if same.is_none() {
            calls.push(call);
        }
        Ok(column)
    }

    fn aggregate(&mut self, name: Text, syntax: &Arguments) -> Result<Expr> {
        if syntax.values.is_empty() && !syntax.star && name == "count" {
            return Err(Error::new(
                "42809",
                "count(*) must be used to call a parameterless aggregate function",
            ));
        }
        let call = self.in_place(Place::Having, |binder| binder.aggregate_call(name, syntax))?;
        // An aggregate belongs to the innermost query whose columns it reads.
        let mut slots = Vec::new();
        call.expressions().for_each(|expr| expr.visit_slots(&mut |slot| slots.push(slot)));
        let owner = slots.iter().map(|slot| self.owner(*slot)).max().unwrap_or(self.levels.len() - 1);
        let level = &mut self.levels[owner];
        if let Place::Plain(clause) = level.place {
            return Err(Error::new("42803", format!("aggregate functions are not allowed in {clause}")));
        }
        if level.aggregates.iter().any(|known| slots.contains(&known.slot)) {
            return Err(Error::new("42803", "aggregate function calls cannot be nested"));
        }
        let same = level.aggregates.iter().find(|known| {
            (&known.name, &known.aggregate.arguments, known.distinct)
                == (&call.name, &call.aggregate.arguments, call.distinct)
                && (&known.arguments, &known.filter, &known.order)
                    == (&call.arguments, &call.filter, &call.order)
        });
        let column = Expr::column(same.unwrap_or(&call).slot, call.aggregate.result);
        if same.is_none() {
            level.aggregates.push(call);
        }
        Ok(column)
    }

    fn aggregate_call(&mut self, name: Text, syntax: &Arguments) -> Result<AggregateCall> {
        let arguments = self.expressions(syntax.values.iter().copied())?;
        let mut order = Vec::new();
        for key in syntax.order {
            let (descending, nulls_first) = direction(key)?;
            let key = self.expression(&key.expr)?;
            if syntax.distinct && !arguments.contains(&key) {
                let message =
                    "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list";
                return Err(Error::new("42P10", message).at(key.location));
            }
            order.push((self.orderable(key)?, descending, nulls_first));
        }
        let aggregate = function::resolve_aggregate(&name, &types_of(&arguments))?;
        let arguments = self.convert_all(arguments, &aggregate.arguments)?;
        if syntax.distinct {
            check_ordered(&arguments)?;
        }
        let filter = syntax.filter.map(|filter| self.truth(filter, "FILTER")).transpose()?;
        Ok(AggregateCall {
            slot: self.allocate(1),
            name,
            aggregate,
            arguments,
            distinct: syntax.distinct,
            filter,
            order,
        })
    }
}

pub(super) fn callee(name: &str, function: Function) -> Kind {
    Kind::Call(Arc::new(Callee { name: name.into(), function }))
}

pub(super) fn function_name(name: &ast::ObjectName) -> Result<Text> {
    match qualified(name)? {
        (Some(schema), name) if schema != "pg_catalog" => {
            Err(Error::new("42883", format!("function {schema}.{name} does not exist")))
        }
        (_, name) => Ok(name),
    }
}

pub(super) fn positional(argument: &FunctionArg) -> Result<&Syntax> {
    match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Ok(value),
        FunctionArg::Unnamed(_) => Err(Error::unsupported("a whole row as an argument")),
        FunctionArg::Named { .. } | FunctionArg::ExprNamed { .. } => {
            Err(Error::unsupported("a named argument"))
        }
    }
}

fn argument_list(list: &ast::FunctionArgumentList) -> Result<Arguments<'_>> {
    let ast::FunctionArgumentList { duplicate_treatment, args, clauses } = list;
    let distinct = *duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
    let star = matches!(args.as_slice(), [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
    if star && duplicate_treatment.is_some() {
        return Err(Error::syntax("syntax error at or near \"*\""));
    }
    let values = if star { Vec::new() } else { args.iter().map(positional).collect::<Result<_>>()? };
    let order = match clauses.as_slice() {
        [] => &[][..],
        [ast::FunctionArgumentClause::OrderBy(order)] => order,
        [.., other] => return Err(Error::unsupported(format!("{other} among the arguments of a function"))),
    };
    Ok(Arguments { values, star, distinct, order, filter: None })
}

/// The name and arguments of what the parser took for a call, if it has no other parts.
fn bare_call(syntax: &Syntax) -> Option<(Text, Vec<&Syntax>)> {
    let Syntax::Function(ast::Function {
        name,
        args: FunctionArguments::List(list),
        filter: None,
        over: None,
        ..
    }) = syntax
    else {
        return None;
    };
    let arguments =
        argument_list(list).ok().filter(|list| !list.star && !list.distinct && list.order.is_empty())?;
    Some((function_name(name).ok()?, arguments.values))
}

/// The fields of `(a, b)` or `ROW(a, b)`.
pub(super) fn row_constructor(syntax: &Syntax) -> Option<Vec<&Syntax>> {
    match unparenthesized(syntax) {
        Syntax::Tuple(fields) => Some(fields.iter().collect()),
        other => bare_call(other).filter(|(name, _)| name == "row").map(|(_, fields)| fields),
    }
}

/// The patterns of `LIKE ALL (patterns)` (true) or `LIKE SOME (patterns)`.
pub(super) fn quantified_pattern(syntax: &Syntax) -> Option<(&Syntax, bool)> {
    let (name, arguments) = bare_call(syntax)?;
    (matches!(name.as_str(), "all" | "some") && arguments.len() == 1).then(|| (arguments[0], name == "all"))
}
