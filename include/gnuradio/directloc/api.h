// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/attributes.h>

#ifdef gnuradio_directloc_EXPORTS
#define DIRECTLOC_API __GR_ATTR_EXPORT
#else
#define DIRECTLOC_API __GR_ATTR_IMPORT
#endif
