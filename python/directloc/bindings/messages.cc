// SPDX-License-Identifier: GPL-3.0-or-later
// Python values as PMT. Built here because each call of the pmt module costs more than its work.
#include <pmt/pmt.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

namespace py = pybind11;

namespace {

pmt::pmt_t encoded(py::handle value);

/// A dataclass leaves out its fields that are None, but for a fix's time.
pmt::pmt_t dictionary_of(const py::dict& fields, bool keeps_none) {
    std::vector<std::pair<pmt::pmt_t, pmt::pmt_t>> entries;
    for (const auto& [key, value] : fields)
        if (const auto name = key.cast<std::string>();
            keeps_none || !value.is_none() || name == "time")
            entries.emplace_back(pmt::intern(name), encoded(value));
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
        return pmt::intern(value.cast<std::string>());
    if (PyList_Check(raw)) {
        pmt::pmt_t vector = pmt::make_vector(py::len(value), pmt::PMT_NIL);
        std::size_t at = 0;
        for (const py::handle item : value)
            pmt::vector_set(vector, at++, encoded(item));
        return vector;
    }
    if (PyDict_Check(raw))
        return dictionary_of(py::reinterpret_borrow<py::dict>(value), true);
    if (py::isinstance<py::array>(value) || !py::hasattr(value, "__dict__"))
        return encoded(value.attr("tolist")());
    return dictionary_of(value.attr("__dict__"), false);
}

} // namespace

void bind_messages(py::module_& module) {
    module.def("record_to_pmt", &encoded, "A dataclass as a dictionary, with arrays as lists.");
}
