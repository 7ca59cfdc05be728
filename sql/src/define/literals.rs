//! Fixes the meaning of dates and times in SQL text that is about to be stored.
//!
//! What `'01/02/2026'` or `'now'` means depends on the session. A default, check, index or view must mean the
//! same in every later one, so such literals are rewritten in ISO form, with an offset where there is a zone.

use crate::bind::Binder;
use crate::error::{Error, Result};
use crate::state::State;
use crate::syntax::edit::map_literals;
use crate::value::{Context, Type, Value};

/// `bind` binds the located form of `text`, which tells the type of each literal.
pub(super) fn settle(
    state: &State,
    text: &str,
    bind: impl FnOnce(&mut Binder) -> Result<()>,
) -> Result<String> {
    let mut binder = Binder::new(state, &[]);
    bind(&mut binder).map_err(Error::without_location)?;
    let names_object = |ty: Type| ty.element().unwrap_or(ty).is_oid();
    let literals: Vec<_> =
        binder.session_literals().iter().copied().filter(|(_, ty)| !names_object(*ty)).collect();
    map_literals(text, &literals, |literal, &ty| {
        Ok(Value::parse(literal, ty, &state.context)?.to_text(ty, &Context::default()))
    })
}
