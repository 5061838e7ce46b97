// SPDX-License-Identifier: GPL-3.0-or-later
// Converts between Python values and PMT, GNU Radio's message type. It is in C++ because each call
// of Python's pmt module costs far more than the conversion that it does.
#include <gnuradio/tags.h>
#include <pmt/pmt.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <unordered_map>

namespace py = pybind11;

namespace {

pmt::pmt_t encoded(py::handle value);

pmt::pmt_t symbol_of(py::handle text) {
    Py_ssize_t size = 0;
    const char* bytes = PyUnicode_AsUTF8AndSize(text.ptr(), &size);
    if (!bytes)
        throw py::error_already_set();
    return pmt::intern(std::string(bytes, size));
}

/// The symbol of a dataclass's field name. It is cached by address, since such names are few and
/// Python interns them.
pmt::pmt_t field_name(py::handle name) {
    static auto& known = *new std::unordered_map<PyObject*, pmt::pmt_t>();
    const auto found = known.find(name.ptr());
    if (found != known.end())
        return found->second;
    pmt::pmt_t symbol = symbol_of(name);
    if (PyUnicode_CHECK_INTERNED(name.ptr()))
        known[name.inc_ref().ptr()] = symbol;
    return symbol;
}

/// Converts `fields` to a PMT dictionary. A dataclass's fields that are None are left out, except
/// for `time`.
pmt::pmt_t dictionary_of(const py::dict& fields, bool is_dataclass) {
    std::vector<std::pair<pmt::pmt_t, pmt::pmt_t>> entries;
    entries.reserve(fields.size());
    for (const auto& [key, value] : fields)
        if (!is_dataclass || !value.is_none() ||
            PyUnicode_CompareWithASCIIString(key.ptr(), "time") == 0)
            entries.emplace_back(is_dataclass ? field_name(key) : symbol_of(key), encoded(value));
    pmt::pmt_t dictionary = pmt::make_dict();
    for (auto entry = entries.rbegin(); entry != entries.rend(); ++entry)
        dictionary = pmt::acons(entry->first, entry->second, dictionary);
    return dictionary;
}

pmt::pmt_t encoded(py::handle value) {
    PyObject* raw = value.ptr();
    if (PyFloat_Check(raw))
        return pmt::from_double(PyFloat_AsDouble(raw));
    if (value.is_none())
        return pmt::PMT_NIL;
    if (PyBool_Check(raw))
        return pmt::from_bool(raw == Py_True);
    if (PyLong_Check(raw))
        return pmt::from_long(value.cast<long>());
    if (PyUnicode_Check(raw))
        return symbol_of(value);
    if (PyBytes_Check(raw))
        return pmt::init_u8vector(PyBytes_Size(raw),
                                  reinterpret_cast<const uint8_t*>(PyBytes_AsString(raw)));
    if (PyList_Check(raw)) {
        pmt::pmt_t vector = pmt::make_vector(py::len(value), pmt::PMT_NIL);
        std::size_t at = 0;
        for (const py::handle item : value)
            pmt::vector_set(vector, at++, encoded(item));
        return vector;
    }
    if (PyDict_Check(raw))
        return dictionary_of(py::reinterpret_borrow<py::dict>(value), false);
    static const py::handle tolist = PyUnicode_InternFromString("tolist");
    static const py::handle fields = PyUnicode_InternFromString("__dict__");
    if (py::hasattr(value, tolist))
        return encoded(value.attr(tolist)());
    return dictionary_of(value.attr(fields), true);
}

bool is_named_list(pmt::pmt_t list) {
    for (; pmt::is_pair(list); list = pmt::cdr(list))
        if (!pmt::is_pair(pmt::car(list)) || !pmt::is_symbol(pmt::caar(list)))
            return false;
    return pmt::is_null(list);
}

template <typename Number>
py::array array_of(const Number* (*elements)(pmt::pmt_t, std::size_t&), const pmt::pmt_t& vector) {
    std::size_t size = 0;
    const Number* numbers = elements(vector, size);
    return py::array_t<Number>(static_cast<py::ssize_t>(size), numbers);
}

/// As `pmt.to_python`, but a u8vector gives bytes, and a kind that we never send stays a PMT.
py::object decoded(const pmt::pmt_t& value) {
    if (pmt::is_real(value))
        return py::float_(pmt::to_double(value));
    if (pmt::is_integer(value))
        return py::int_(pmt::to_long(value));
    if (pmt::is_uint64(value))
        return py::int_(pmt::to_uint64(value));
    if (pmt::is_symbol(value))
        return py::str(pmt::symbol_to_string(value));
    if (pmt::is_null(value))
        return py::none();
    if (pmt::is_bool(value))
        return py::bool_(pmt::to_bool(value));
    if (const bool is_tuple = pmt::is_tuple(value); is_tuple || pmt::is_vector(value)) {
        py::list items;
        for (std::size_t at = 0; at < pmt::length(value); ++at)
            items.append(
                decoded(is_tuple ? pmt::tuple_ref(value, at) : pmt::vector_ref(value, at)));
        return is_tuple ? py::object(py::tuple(items)) : py::object(items);
    }
    if (pmt::is_f64vector(value))
        return array_of<double>(pmt::f64vector_elements, value);
    if (pmt::is_f32vector(value))
        return array_of<float>(pmt::f32vector_elements, value);
    if (pmt::is_u8vector(value))
        return py::bytes(static_cast<const char*>(pmt::blob_data(value)), pmt::blob_length(value));
    if (!is_named_list(value))
        return py::cast(value);
    py::object fields = py::dict();
    for (pmt::pmt_t rest = value; !pmt::is_null(rest); rest = pmt::cdr(rest))
        fields[decoded(pmt::caar(rest))] = decoded(pmt::cdar(rest));
    return fields;
}

/// The values of the tags whose names are keys of `wanted`. Of several with one name, the last
/// wins.
py::dict tag_values(const py::iterable& tags, const py::dict& wanted) {
    py::dict values;
    for (const py::handle each : tags) {
        const auto& tag = each.cast<const gr::tag_t&>();
        if (!pmt::is_symbol(tag.key))
            continue;
        if (const py::object name = decoded(tag.key); wanted.contains(name))
            values[name] = decoded(tag.value);
    }
    return values;
}

} // namespace

void bind_messages(py::module_& module) {
    module.def("record_to_pmt", &encoded, "A dataclass as a dictionary, with arrays as lists.");
    module.def("record_from_pmt", &decoded);
    module.def("tag_values", &tag_values, "The values of the tags whose names are wanted.");
}
