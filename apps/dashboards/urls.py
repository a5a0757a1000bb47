from django.urls import path

from apps.dashboards import views
from apps.dashboards.comparison.views import compare

urlpatterns = [
    path("runs/compare/", compare, name="compare-runs"),
    path("runs/<int:run_id>/", views.dashboard, name="run"),
    path("runs/<int:run_id>/cases/", views.case_list, name="cases"),
    path("runs/<int:run_id>/cases/<slug:key>/", views.case, name="case"),
]
